"""Reports, built from the public attributes of a fit and its life table.

Start at `report.Report`, which checks its `arguments` and gathers the tables (`results`, `sensitivity`, `sample`,
`checks` and those of `indicators` in `tables`), `figures`, `methods` and what needs `attention` into a `document` that
each of the `writers` sets in its own format.
"""
