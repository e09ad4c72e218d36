"""One typical call of each accessor method, for the tests that hold for all of them."""

ROBUST = {
    "cycle": lambda da, **more: da.robust.cycle(**more),
    "deseasonalize": lambda da, **more: da.robust.deseasonalize(**more),
    "trend": lambda da, **more: da.robust.trend(years=4, **more),
    "detrend": lambda da, **more: da.robust.detrend(years=4, **more),
    "anomalies": lambda da, **more: da.robust.anomalies(years=4, **more),
}
EXTREMES = {
    "test": lambda da, **more: da.kgaps.test(q=[0.9, 0.95], k=[1, 3], **more),
    "sliding_test": lambda da, **more: da.kgaps.sliding_test(
        q=[0.9, 0.95], k=[1, 3], window=7, **more
    ),
    "fit": lambda da, **more: da.kgaps.fit(q=0.95, k=2, **more),
    "smooth": lambda da, **more: da.kgaps.smooth(q=0.95, k=2, window=7, **more),
    "corrected": lambda da, **more: da.kgaps.fit(q=0.95, k=2, estimator="corrected", **more),
    "extremal_index": lambda da, **more: da.pot.extremal_index(
        "intervals", q=0.95, window=7, seed=0, n_resamples=49, **more
    ),
}
ON_RESULTS = {
    "fdr": lambda da, **more: EXTREMES["sliding_test"](da, **more).kgaps.fdr(),
    "select": lambda da, **more: EXTREMES["sliding_test"](da, **more).kgaps.select(),
}
CALLS = ROBUST | EXTREMES | ON_RESULTS
