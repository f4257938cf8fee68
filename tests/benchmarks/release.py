"""Running one of the `jobs` in a process of its own, under today's code or under release 0.1.0."""

import io
import json
import pickle
import runpy
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

from tests.benchmarks import jobs
from tests.benchmarks.timing import Result
from tests.shared import shared_path

COMMIT = "94c6dd7"
TODAY = Path(__file__).resolve().parents[2]
# Run as a script, `jobs` would find this folder's modules in place of libraries of the same names.
_RUN_JOBS = f"import runpy; runpy.run_path({jobs.__file__!r}, run_name='__main__')"


def workload(name, n, seed=1):
    """The rows of `survey` or `biobank`."""
    return runpy.run_path(str(shared_path("workloads.py")))[name](n, seed=seed)


def unpacked(folder):
    """A folder that holds the release's package."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    archive = subprocess.run(["git", "archive", "--format=zip", COMMIT, "msltreg"], cwd=TODAY, capture_output=True)
    if archive.returncode:
        pytest.skip(f"needs commit {COMMIT} in the history of this checkout")
    zipfile.ZipFile(io.BytesIO(archive.stdout)).extractall(folder / COMMIT)
    return folder / COMMIT


class Run(NamedTuple):
    """What a job took and gave."""

    parts: dict
    gigabytes: float  # the process's peak

    def seconds(self, part):
        return self.parts[part]["seconds"]


def run(code, folder, job, data, rehearsal=None, **options):
    """`code` is the folder that holds the package. The job is first run untimed on any `rehearsal` data."""
    request = folder / "request.pickle"
    request.write_bytes(pickle.dumps((job.__name__, data, options, rehearsal)))
    done = subprocess.run([sys.executable, "-c", _RUN_JOBS, request], cwd=code, stdout=subprocess.PIPE, check=True)
    found = json.loads(done.stdout.splitlines()[-1])
    if Path(found["code"]).resolve().parents[1] != code.resolve():
        raise SystemExit(f"The job ran {found['code']}, and not the package in {code}.")
    return Run(found["parts"], found["gigabytes"])


def compared(work, part, old, new, target, tolerance, timed=""):
    """A row of the table. An answer that only one side has counts as a difference."""
    before, after = (np.array(own.parts[part]["answers"]) for own in (old, new))
    difference = np.where(np.isnan(before) & np.isnan(after), 0, np.abs(before - after)).max()
    peer = f"0.1.0 ({timed})" if timed else "0.1.0"
    return Result(work, peer, old.seconds(part), new.seconds(part), target, difference, tolerance)


def memory_note(work, old, new):
    return f"{work}: peak memory {new.gigabytes:.2f} GB, against {old.gigabytes:.2f} GB under 0.1.0"
