"""General tools that know no subject: errors and limits, states, ages and their bands, columns and values, matrices.

Nothing here imports the rest of the package. Start at `states`, which every layer uses.
"""
