"""Reports, built from the public attributes of a fit and its life table.

Start at `report.Report`, which gathers the tables (`results`, `indicators`, `sensitivity`, `sample`, `checks`),
`figures`, `methods` and what needs `attention` into a `document` that each of the `writers` sets in its own format.
"""
