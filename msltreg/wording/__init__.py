"""What plots, reports and the command line all say alike.

`text` rounds numbers, `labels` words states and variables, `tables` describes life tables, and `suppression` keeps
small counts out of all of them.
"""
