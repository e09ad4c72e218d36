"""The elements of NOAA's GHCN-Daily, which its three layouts and Climate Data Online share."""

from dataclasses import replace

from climext._readers.providers.common import Product, Quantity

STATION_ID = r"[A-Z]{2}[0-9A-Z]{9}"
PRODUCT = Product(
    name="GHCN-Daily",
    network="NOAA",
    terms={"credit": "NOAA NCEI, GHCN-Daily (Menne et al. 2012)"},
    quantities={
        "TMIN": Quantity("daily minimum air temperature", "degC", 10),
        "TMAX": Quantity("daily maximum air temperature", "degC", 10),
        "TAVG": Quantity("daily mean air temperature", "degC", 10),
        "TOBS": Quantity("air temperature at the time of observation", "degC", 10),
        "ADPT": Quantity("daily mean dew point", "degC", 10),
        "PRCP": Quantity("daily precipitation", "mm", 10),
        "SNOW": Quantity("daily snowfall", "mm"),
        "SNWD": Quantity("snow depth", "mm"),
        "EVAP": Quantity("daily pan evaporation", "mm", 10),
        "AWND": Quantity("daily mean wind speed", "m s-1", 10),
        "WSF1": Quantity("daily fastest 1-minute wind speed", "m s-1", 10),
        "WSF2": Quantity("daily fastest 2-minute wind speed", "m s-1", 10),
        "WSF5": Quantity("daily fastest 5-second wind speed", "m s-1", 10),
        "WSFG": Quantity("daily maximum wind gust", "m s-1", 10),
        "TSUN": Quantity("daily sunshine duration", "min"),
    },
    usual={"tmin": ["TMIN"], "tmax": ["TMAX"], "tmean": ["TAVG"], "precip": ["PRCP"]},
)
# The units are chosen when ordering, and the file does not record the choice.
CLIMATE_DATA_ONLINE = replace(
    PRODUCT,
    name="NOAA Climate Data Online",
    quantities={
        name: Quantity(quantity.long_name, codes=(9999,))
        for name, quantity in PRODUCT.quantities.items()
    },
)
