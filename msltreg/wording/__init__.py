"""What plots, reports and the command line all say alike.

`text` rounds numbers, `labels` words states and variables, `tables` describes life tables, and `suppression` keeps
small counts out of all of them. `voices` applies labels and suppression to the values of a note, by their type.
"""
