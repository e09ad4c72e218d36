"""The one reader of tables, for series and for covariates. docs/tables.md states its rules.

    text → indices → delimiters → layout → rows → shapes → timing, values → columns

`columns.read` is the entry point. The providers know their layout, and join at `rows`.
"""
