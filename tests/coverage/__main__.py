"""How often 95% intervals cover the truth: python -m tests.coverage [--cohorts N] [DESIGN ...]"""

import argparse

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import msltreg as ms
from tests.builders import rows
from tests.coverage.designs import AGES, DESIGNS, truth

TARGET = (92.5, 97.5)


def one_cohort(name, seed):
    found = []
    for interval, fit in DESIGNS[name](seed).items():
        table = fit.life_table(ms.grid(smoker=[0, 1]), ages=AGES, closure="truncate")
        views = {"healthy years": table, "contrast": table.contrast({"smoker": 0})}
        for (quantity, view), true in zip(views.items(), truth(), strict=True):
            row = rows(view.expectancy(AGES[0]), initial="healthy", state="healthy").iloc[0]
            covers = row["lower"] <= true <= row["upper"]
            found.append(
                {
                    "interval": interval,
                    "quantity": quantity,
                    "error": row["estimate"] - true,
                    "se": row["se"],
                    "covers": covers,
                }
            )
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("designs", nargs="*", metavar="DESIGN", help=", ".join(DESIGNS))
    parser.add_argument("--cohorts", type=int, default=400)
    parser.add_argument("--jobs", type=int, default=-1)
    options = parser.parse_args()
    print("True healthy years {:.3f}, and contrast {:.3f}\n".format(*truth()))
    print(
        "| Design | Interval | Quantity | Cohorts | Bias (its error) | SD | Mean SE | Coverage "
        "|\n|---|---|---|--:|--:|--:|--:|--:|"
    )
    for name in options.designs or DESIGNS:
        cohorts = Parallel(options.jobs)(delayed(one_cohort)(name, seed) for seed in range(options.cohorts))
        frame = pd.DataFrame([row for cohort in cohorts for row in cohort])
        for (interval, quantity), own in frame.groupby(["interval", "quantity"], sort=False):
            coverage, sd = 100 * own["covers"].mean(), own["error"].std()
            spread = f"{own['error'].mean():+.3f} ({sd / np.sqrt(len(own)):.3f}) | {sd:.3f} | {own['se'].mean():.3f}"
            missed = "" if TARGET[0] <= coverage <= TARGET[1] else " (missed)"
            print(
                f"| {name} | {interval} | {quantity} | {len(own):,} | {spread} | {coverage:.1f}%{missed} |", flush=True
            )


if __name__ == "__main__":
    main()
