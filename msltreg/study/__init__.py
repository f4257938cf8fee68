"""The study file and the command line.

Start at `commands.run_study`: `study` reads and checks the file, `analysis` runs it, and `outputs` writes the results,
which `replacing` puts in place. `given_section` reads a study that starts from given rates, and so fits nothing.
"""
