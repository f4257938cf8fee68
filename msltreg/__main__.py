"""`python -m msltreg` is the `msltreg` command."""

from msltreg.study.cli import main

if __name__ == "__main__":
    main(prog_name="msltreg")
