"""How often 95% intervals cover the truth: python -m tests.coverage [--cohorts N] [DESIGN or GROUP ...]"""

import argparse
from dataclasses import asdict

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from tests.coverage.designs import DESIGNS, findings
from tests.coverage.populations import POPULATIONS
from tests.studies.designs import STUDIES
from tests.studies.study import listening

TARGET = (92.5, 97.5)
GROUPS = {
    "intervals": [*DESIGNS, *POPULATIONS],
    "mended": [name for name, study in STUDIES.items() if study.mended],
    "studies": list(STUDIES),
}
HEADER = (
    "| Design | Interval | Quantity | Truth | Cohorts | Bias (its error) | SD | Mean SE | Coverage | Warned |\n"
    "|---|---|---|--:|--:|--:|--:|--:|--:|--:|"
)


def one_cohort(name, seed):
    """A row for each finding. A study that needs a message's advice is analysed with that advice taken."""
    if name in STUDIES:
        found, said = STUDIES[name].run(seed)
        by_interval = {"delta": found}
    elif name in POPULATIONS:
        with listening() as said:
            by_interval = POPULATIONS[name](seed)
    else:
        with listening() as said:
            by_interval = {interval: findings(fit) for interval, fit in DESIGNS[name](seed).items()}
    return [
        {"interval": interval, "warned": bool(said), **asdict(finding)}
        for interval, found in by_interval.items()
        for finding in found
    ]


def measures(own):
    """The cells for one interval and quantity, from its rows in every cohort."""
    error = own["estimate"] - own["truth"]
    coverage = 100 * own["truth"].between(own["lower"], own["upper"]).mean()
    missed = "" if TARGET[0] <= coverage <= TARGET[1] else " (missed)"
    return [
        f"{own['truth'].iloc[0]:.3f}",
        f"{len(own):,}",
        f"{error.mean():+.3f} ({error.std() / np.sqrt(len(own)):.3f})",
        f"{error.std():.3f}",
        f"{own['se'].mean():.3f}",
        f"{coverage:.1f}%{missed}",
        f"{own['warned'].mean():.1%}",
    ]


def main():
    known = [*GROUPS, *DESIGNS, *POPULATIONS, *STUDIES]
    parser = argparse.ArgumentParser(description=__doc__, epilog="By default, the groups intervals and mended run.")
    parser.add_argument("designs", nargs="*", metavar="DESIGN", default=["intervals", "mended"], help=", ".join(known))
    parser.add_argument("--cohorts", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    if unknown := [name for name in options.designs if name not in known]:
        parser.error(f"There is no design or group {', '.join(unknown)}. --help lists them.")
    print(HEADER)
    for name in dict.fromkeys(name for chosen in options.designs for name in GROUPS.get(chosen, [chosen])):
        cohorts = Parallel(options.jobs)(delayed(one_cohort)(name, seed) for seed in range(options.cohorts))
        frame = pd.DataFrame([row for cohort in cohorts for row in cohort])
        for (interval, quantity), own in frame.groupby(["interval", "quantity"], sort=False):
            print("|", " | ".join([name, interval, quantity, *measures(own)]), "|", flush=True)


if __name__ == "__main__":
    main()
