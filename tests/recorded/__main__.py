import argparse

from tests.recorded import STUDIES, TEXTS, differences, said

parser = argparse.ArgumentParser(prog="python -m tests.recorded", description="Compare studies with their records.")
parser.add_argument("names", nargs="*", metavar="NAME", help=f"by default all of {', '.join(STUDIES)}")
parser.add_argument("--write", action="store_true", help="renew the records")
asked = parser.parse_args()
if unknown := set(asked.names) - set(STUDIES):
    parser.error(f"there is no study {min(unknown)!r}")
for name in asked.names or STUDIES:
    if asked.write:
        (TEXTS / f"{name}.txt").write_text(said(name), encoding="utf-8")
    else:
        print(differences(name, said(name)) or f"{name} says the same.", flush=True)
