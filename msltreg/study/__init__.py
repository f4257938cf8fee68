"""The study file and the command line.

Start at `commands.run_study`: `study` reads and checks the file, `analysis` runs it, and `outputs` writes the results.
`draft` and `guessing` write a first study file from the data. `columns` picks the columns to read and finds what
they hold, and `leftovers` clears what a killed run left.
"""
