"""One kind of fit, for peaks and for yearly maxima, and the questions that are put to it.

    sample → fit → intervals (delta, profiling, posterior, bootstrap) → answers

Those work on arrays, for a block of cells. `datasets` turns a fit into a labelled result and back,
and `questions` labels its answers.
"""
