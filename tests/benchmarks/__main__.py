"""Run the benchmarks, or those named: python -m tests.benchmarks [NAME ...]

`BENCH_SCALE=0.01` tries out those of `real_size` and `peers` on few people and draws. Their times then mean nothing.
"""

import os
import platform
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import pytest

from tests.benchmarks import biobank, nafld, panel, peers, projection, real_size, registers, tables, wide
from tests.benchmarks.timing import HEADER, Result

BENCHMARKS = [
    nafld.statsmodels,
    nafld.poisson,
    nafld.cox,
    panel.markov,
    biobank.biobank,
    registers.diagnoses,
    tables.stack,
    projection.projection,
    tables.simulation,
    biobank.memory,
    wide.wide,
    tables.importing,
    real_size.readme,
    real_size.survey_markov,
    real_size.survey_continuous,
    real_size.survey_logit,
    real_size.biobank_poisson,
    real_size.biobank_tables,
    real_size.duration_tables,
    real_size.survey_growth,
    real_size.biobank_growth,
    real_size.small_surveys,
    peers.msm_survey,
    peers.glum_poisson,
    peers.agreg_cox,
]


def main(names):
    known = {benchmark.__name__: benchmark for benchmark in BENCHMARKS}
    if not set(names) <= set(known):
        raise SystemExit(f"The benchmarks are: {', '.join(known)}")
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "statsmodels"))
    print(f"{os.cpu_count()} cores ({platform.machine()}), Python {platform.python_version()}, {libraries}\n\n{HEADER}")
    notes = []
    for name in names or known:
        with tempfile.TemporaryDirectory() as folder:
            try:
                for result in known[name](Path(folder)):
                    if isinstance(result, Result):
                        print(result, flush=True)
                    else:
                        notes.append(result)
            except pytest.skip.Exception as reason:
                notes.append(f"Skipped {name}: {reason}")
    print("", *notes, sep="\n")


main(sys.argv[1:])
