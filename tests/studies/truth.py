"""The nation's true figures, from Kolmogorov's forward equations. Nothing here uses the package or a simulation."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd
from scipy.integrate import OdeSolution, solve_ivp

from tests.studies import population as nation

LAST_AGE = 120
PARTS = ("healthy", "mild", "severe", "failing", "healthy years", "ill years", "onsets")


@dataclass(frozen=True)
class Cohort:
    """A cohort's course by age. It is a mixture of kinds of people, each with their own equations."""

    solution: OdeSolution
    shares: np.ndarray

    def total(self, age, *parts):
        values = self.solution(age).reshape(len(PARTS), -1) @ self.shares
        return sum(values[PARTS.index(part)] for part in parts)

    def alive(self, age):
        return self.total(age, "healthy", "mild", "severe", "failing")

    def years(self, state, age, until=LAST_AGE):
        """The years to be lived in a state, or in "total", by those who are alive at `age`."""
        parts = ["healthy years", "ill years"] if state == "total" else [f"{state} years"]
        return (self.total(until, *parts) - self.total(age, *parts)) / self.alive(age)

    def onsets(self, until=LAST_AGE):
        """Onsets for each person who set out. Without recovery, it is the risk of illness."""
        return self.total(until, "onsets")


def acute_phase(district):
    """The share of cases that the acute phase kills, and the rate at which those die.

    They are set apart at onset as "failing", with the mean wait of an exponential that is cut off at a month. Giving
    that wait an exponential shape keeps the equations free of delays, and moves no expectancy by 0.001 years.
    """
    if not district.acute_rate:
        return 0, 0
    share = -np.expm1(-district.acute_rate * nation.MONTH)
    return share, 1 / (1 / district.acute_rate - nation.MONTH * (1 - share) / share)


def kinds_of_people(district, smoker):
    """Smoking, the ratio due to BMI, and the share of each kind, with Gauss-Hermite nodes for BMI."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(9 if district.bmi_effect else 1)
    smoking = nation.SMOKERS if smoker is None else smoker
    ratios = district.bmi_ratio(nation.BMI_MEAN + nation.BMI_SD * nodes)
    shares = np.outer([1 - smoking, smoking], weights / weights.sum()).ravel()
    return np.repeat([0, 1], len(nodes)), np.tile(ratios, 2), shares


@cache
def cohort(district, start=nation.FIRST_AGE, smoker=None, newly_ill=False, severe=nation.SEVERE_CASES):
    """People who are healthy, or else newly ill, at `start`. By default they are the whole district."""
    smokes, ratio, shares = kinds_of_people(district, smoker)
    fatal, failing_rate = acute_phase(district)
    cases = np.array([(1 - fatal) * (1 - severe), (1 - fatal) * severe, fatal])[:, None]

    def change(age, values):
        parts = values.reshape(len(PARTS), -1)
        healthy, ill = parts[0], parts[1:4]
        onsets = healthy * ratio * nation.ONSET.rate(age, smokes)
        recoveries = ill * district.recovery * nation.RECOVERY.rate(age, smokes)
        death = nation.ILL_DEATH.rate(age, smokes)
        ill_deaths = ill * np.array([death, death * district.severity, death + failing_rate])
        healthy_change = recoveries.sum(axis=0) - onsets - healthy * ratio * nation.HEALTHY_DEATH.rate(age, smokes)
        ill_change = cases * onsets - recoveries - ill_deaths
        return np.vstack([healthy_change, ill_change, healthy, ill.sum(axis=0), onsets]).ravel()

    first = np.zeros((len(PARTS), len(shares)))
    if newly_ill:
        first[1:4] = cases
    else:
        first[0] = 1
    solved = solve_ivp(change, (start, LAST_AGE), first.ravel(), "LSODA", dense_output=True, rtol=1e-8, atol=1e-12)
    return Cohort(solved.sol, shares)


def national_table(district):
    """Chances of dying by single year of age, as a statistical office would print them."""
    everyone, ages = cohort(district), np.arange(nation.FIRST_AGE, 111)
    dying = [1 - everyone.alive(age + 1) / everyone.alive(age) for age in ages]
    return pd.DataFrame({"age": ages, "qx": dying})
