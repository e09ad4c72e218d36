"""Read tables from no known provider, as text or as a workbook.

    workbook → delimiters → layout → delimited → headings, cells, dates, timing → columns

`columns.read` is the entry point. The providers share `delimited`, `cells` and `dates`.
"""
