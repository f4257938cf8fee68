"""R as an independent reference. A test that needs it skips where R or one of its packages is missing."""

import json
import shutil
import subprocess

import pytest


def run_r(code, folder, **frames):
    """The value of the code's last expression, with each frame available under its name."""
    if not shutil.which("Rscript"):
        pytest.skip("needs R")
    for name, frame in frames.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    reads = "".join(f'{name} <- read.csv("{name}.csv")\n' for name in frames)
    write = 'jsonlite::write_json(result, "result.json", digits = NA, auto_unbox = TRUE)'
    (folder / "script.R").write_text(f"{reads}result <- {{\n{code}\n}}\n{write}\n")
    done = subprocess.run(["Rscript", "script.R"], cwd=folder, capture_output=True, text=True)
    if "there is no package called" in done.stderr:
        pytest.skip(done.stderr.strip().splitlines()[0])
    assert done.returncode == 0, done.stderr
    return json.loads((folder / "result.json").read_text())
