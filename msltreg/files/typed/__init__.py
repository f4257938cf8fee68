"""Files whose columns have types and may have value labels.

`readstat` opens those of Stata, SPSS and SAS, `r` those of R, and `arrow` Parquet and Feather. Each column is decoded
by itself, so one that cannot be does not stand in the way of the others.
"""
