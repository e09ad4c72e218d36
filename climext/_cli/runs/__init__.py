"""Run an analysis over more cells than fit in memory: staged, in parallel, and resumable."""
