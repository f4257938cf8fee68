"""The study file and the command line.

Start at `commands.run_study`: `study` reads the file and checks it against `sections`, `analysis` runs it, and
`outputs` writes the results, which `replacing` puts in place.
"""
