"""Reports, built from the public attributes of a fit and its life table.

Start at `report.Report`, or at `given.GivenReport` for a table without a fit. Their `assembly` gathers the tables
(`results`, `indicator_tables`, `sensitivity`, `sample` and `checks`), `figures`, `methods` and what needs `attention`
into a `document`, which each of the `writers` sets in its own format. `audit` checks the suppression.
"""
