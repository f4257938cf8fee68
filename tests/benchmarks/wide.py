"""60 of the 10,000 columns of a survey of 40,000 people, from Stata and from CSV.

Each reading has a process of its own, so that its peak memory is known. For a smaller trial:
python -m tests.benchmarks.wide ROWS COLUMNS
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat

import msltreg as ms
from tests.benchmarks.timing import Result

WAVES = 10
USED = ["age", "weight", "adl", "iadl", "status", "smoke"]
PEERS = {"dta": "pyreadstat", "csv": "pandas"}


def write_files(folder, n_rows, n_columns):
    """Small codes, but for ages and weights. The used columns are spread over the whole width."""
    rng = np.random.default_rng(1)
    items = [f"item{n}" for n in range(n_columns // WAVES - len(USED))] + USED
    names = [f"r{wave}{item}" for wave in range(1, WAVES + 1) for item in items]
    frame = pd.DataFrame(rng.integers(0, 6, (n_rows, len(names)), dtype=np.int8), columns=names)
    for wave in range(1, WAVES + 1):
        frame[f"r{wave}age"] = rng.uniform(50, 100, n_rows).round(2)
        frame[f"r{wave}weight"] = np.where(rng.random(n_rows) < 0.2, np.nan, rng.lognormal(8, 1, n_rows).round(1))
    frame.to_stata(folder / "wide.dta", write_index=False, version=118)
    frame.to_csv(folder / "wide.csv", index=False, chunksize=2000)


def measure(path, reader):
    names = [f"r{wave}{item}" for wave in range(1, WAVES + 1) for item in USED]
    start = time.process_time()
    if reader == "msltreg":
        frame = ms.read_table(path, columns=[f"r{{w}}{item}" for item in USED])
    else:
        frame = pd.read_csv(path, usecols=names) if reader == "pandas" else pyreadstat.read_dta(path, usecols=names)[0]
    seconds = time.process_time() - start
    # Unlike getrusage, this peak leaves out the memory of the parent process.
    status = Path("/proc/self/status")
    peak = int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e6 if status.exists() else np.nan
    return {"seconds": seconds, "gigabytes": peak, "means": frame[names].mean().tolist()}


def in_a_process(path, reader):
    command = [sys.executable, "-m", __spec__.name, str(path), reader]
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def wide(folder, n_rows=40_000, n_columns=10_000):
    write_files(folder, n_rows, n_columns)
    for suffix, name in PEERS.items():
        peer, ours = (in_a_process(folder / f"wide.{suffix}", reader) for reader in (name, "msltreg"))
        difference = np.abs(np.subtract(peer["means"], ours["means"])).max()
        work = f"60 of {n_columns:,} columns on {n_rows:,} rows, .{suffix}"
        yield Result(work, name, peer["seconds"], ours["seconds"], 0.5, difference, 1e-9)
        yield f"{work}: peak memory {ours['gigabytes']:.2f} GB (target: under 1)"


if __name__ == "__main__":
    if sys.argv[1].isdigit():
        with tempfile.TemporaryDirectory() as scratch:
            print(*wide(Path(scratch), *map(int, sys.argv[1:])), sep="\n")
    else:
        print(json.dumps(measure(*sys.argv[1:])))
