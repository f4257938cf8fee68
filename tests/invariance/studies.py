"""Seeded studies of each design. Each holds its facts once, and reads them from any `Writing`."""

from functools import cached_property

import numpy as np
import pandas as pd

import msltreg as ms
from tests.invariance.writing import DAYS

GRADES = {
    ("healthy", "mild"): 0.12,
    ("healthy", "dead"): 0.03,
    ("mild", "healthy"): 0.15,
    ("mild", "severe"): 0.2,
    ("mild", "dead"): 0.08,
    ("severe", "mild"): 0.15,
    ("severe", "dead"): 0.3,
}
ILLNESS = {("healthy", "ill"): 0.2, ("healthy", "dead"): 0.06, ("ill", "dead"): 0.25}
DISEASES = {
    ("healthy", "infarct"): 0.12,
    ("healthy", "diabetes"): 0.15,
    ("healthy", "dead"): 0.04,
    ("infarct", "both"): 0.2,
    ("infarct", "dead"): 0.2,
    ("diabetes", "both"): 0.2,
    ("diabetes", "dead"): 0.1,
    ("both", "dead"): 0.3,
}
ENDS = ["origin", "destination"]


def given_rates(moves, ages):
    """Rates that rise by 4% a year, and are a third higher in men."""
    rows = [(age, sex, *move, rate) for age in ages for sex in "FM" for move, rate in moves.items()]
    frame = pd.DataFrame(rows, columns=["age", "sex", *ENDS, "rate"])
    return frame.eval("rate = rate * 1.04 ** (age - age.min()) * (1 + (sex == 'M') / 3)")


def lives(moves, n, entry, years, radix):
    """Spells in whole days since birth, of people who enter within the ages `entry` and are followed for `years`."""
    rng = np.random.default_rng(1)
    rates = ms.Rates.from_frame(given_rates(moves, range(entry[0], entry[1] + years + 1)), by="sex")
    start = rng.uniform(*entry, n // 2)
    spells = ms.simulate(rates, entry=start, exit=start + years, radix=radix, seed=1).to_frame()
    spells = spells[["id", "start", "stop", *ENDS, "sex"]].astype(dict.fromkeys([*ENDS, "sex"], object))
    spells["id"] = pd.factorize(spells["id"])[0] + 1
    spells[["start", "stop"]] = (spells[["start", "stop"]] * DAYS["years"]).round()
    spells = spells[(spells["stop"] - spells["start"]).groupby(spells["id"]).transform("min") > 2]
    people = {
        "bmi": rng.integers(20, 33, n + 1),
        "weight": rng.integers(1, 9, n + 1),
        "born": rng.integers(0, 3000, n + 1),
    }
    return spells.assign(**{name: values[spells["id"]] for name, values in people.items()}).reset_index(drop=True)


def cut_in_two(spells):
    middle = ((spells["start"] + spells["stop"]) / 2).round()
    return pd.concat([spells.assign(stop=middle, destination=None), spells.assign(start=middle)], ignore_index=True)


def people_of(spells):
    """One row a person, with the time of entry into each state in a column of its name."""
    first = spells.drop_duplicates("id").set_index("id")
    last = spells.drop_duplicates("id", keep="last").set_index("id")
    people = first[["sex", "bmi", "weight", "born"]].assign(entry=first["start"], exit=last["stop"])
    people["died"] = (last["destination"] == "dead").astype(int)
    return people.join(spells.pivot_table("stop", "id", "destination", "min")).reset_index()


class Study:
    moves = GRADES
    ages = range(66, 73)
    disease = "severe"  # the state that indicators of onset are asked about
    covariates = ("sex", "bmi")
    has_no = frozenset({"weights"})  # the parts of a `Writing` that mean nothing for this design

    @property
    def states(self):
        return list(dict.fromkeys([*(origin for origin, _ in self.moves), "dead"]))

    def labels(self, w):
        return w.labels(self.states)

    def options(self, w):
        """Further arguments of the model."""
        return {}


class Cohort(Study):
    """Three grades of health with recovery, in which most people are already mildly ill at entry."""

    @cached_property
    def spells(self):
        return lives(self.moves, 700, (65, 70), 6, {"healthy": 0.35, "mild": 0.5, "severe": 0.15})

    def options(self, w):
        return {"prevalence": "age"}

    def read(self, w, folder):
        spells, labels = cut_in_two(self.spells) if w.cut else self.spells, self.labels(w)
        if not w.layout:
            table = w.table(spells, folder / "spells", times=["start", "stop"], states=ENDS, labels=labels)
            columns = w.names(id="id", start="start", stop="stop", origin="origin", destination="destination")
            return ms.Histories.from_spells(table, **columns, **w.clock())
        spells = spells.assign(exit=spells.groupby("id")["stop"].transform("max"))
        deaths = spells.query("destination == 'dead'").assign(start=lambda rows: rows["stop"], origin="dead")
        changes = pd.concat([spells, deaths]).drop(columns=["stop", "destination"])
        table = w.table(changes, folder / "changes", times=["start", "exit"], states=["origin"], labels=labels)
        columns = w.names(id="id", time="start", state="origin", exit="exit")
        return ms.Histories.from_changes(table, **columns, absorbing=labels["dead"], **w.clock())


class Register(Study):
    """Two diseases in any order, from ICD-9 codes among which some look alike as numbers."""

    moves = DISEASES
    disease = "both"
    covariates = ("sex",)
    has_no = Study.has_no | {"bmi"}

    @cached_property
    def tables(self):
        spells = lives(self.moves, 700, (65, 70), 6, "healthy")
        onsets = spells[spells["destination"].isin(["infarct", "diabetes", "both"])]
        is_infarct = (onsets["destination"] == "infarct") | (onsets["origin"] == "diabetes")
        events = onsets[["id", "born"]].assign(time=onsets["stop"], code=np.where(is_infarct, "4101", "250.00"))
        people = people_of(spells).drop(columns=["infarct", "diabetes", "both", "dead"])
        others = people[["id", "born"]].assign(time=people["entry"] + 1, code=np.where(people["id"] % 2, "0410", "250"))
        return people, pd.concat([events, others], ignore_index=True)

    def labels(self, w):
        given = w.labels(self.states)
        both = "+".join(str(given[disease]) for disease in w.listed(["infarct", "diabetes"]))
        return given | {"healthy": "healthy", "both": both}

    def read(self, w, folder):
        (people, events), labels = self.tables, self.labels(w)
        codes = w.listed({"infarct": "410*", "diabetes": "250.0*"})
        common = w.names(id="id", entry="entry", exit="exit") | w.clock()
        common |= {"died": {labels["dead"]: w.name("died")}, "combine": "combinations"}
        if w.layout:
            people = people.join(events.pivot(index="id", columns="code", values="time"), on="id")
            table = w.table(people, folder / "people", times=["entry", "exit", "4101", "250.00"])
            onsets = {labels["infarct"]: w.name("4101"), labels["diabetes"]: w.name("250.00")}
            return ms.Histories.from_onsets(table, onsets=onsets, **common)
        if w.cut:  # each diagnosis shares its cell with another code, and is recorded again on the next day
            events, common = events.assign(code="V70;" + events["code"]), common | {"separator": ";"}
            events = pd.concat([events, events.assign(time=events["time"] + 1)], ignore_index=True)
        return ms.Histories.from_events(
            w.table(people, folder / "people", times=["entry", "exit"]),
            w.table(events, folder / "events", times=["time"]),
            onsets={labels[disease]: code for disease, code in codes.items()},
            **w.names(time="time", code="code"),
            **common,
        )


class Trial(Study):
    """Everyone starts healthy at time 0."""

    moves, ages, disease = ILLNESS, range(5), "ill"

    @cached_property
    def spells(self):
        return lives(self.moves, 500, (0, 0), 5, "healthy")

    def labels(self, w):
        return w.labels(self.states) | ({"healthy": "healthy"} if w.layout else {})

    def read(self, w, folder):
        if not w.layout:
            return Cohort.read(self, w, folder)
        # Those who never fall ill are searched for an onset until a time, and the file runs on beyond it.
        people = people_of(self.spells)
        people = people.assign(fell_ill=people["ill"].notna(), ill=people["ill"].fillna(people["exit"]))
        people["exit"] += 200 * (~people["fell_ill"] & (people["died"] == 0))
        table = w.table(people, folder / "people", times=["exit", "ill"])
        columns = w.names(id="id", exit="exit", died="died")
        return ms.Histories.from_onsets(table, **columns, onsets={"ill": ("ill", "fell_ill")}, onset_censoring="censor")


class PanelSurvey(Study):
    """Weighted interviews every other year, with recovery, missed waves and exact deaths."""

    moves, disease = ILLNESS | {("ill", "healthy"): 0.2}, "ill"
    has_no = frozenset()

    @cached_property
    def visits(self):
        spells = lives(self.moves, 600, (65, 70), 7, {"healthy": 0.6, "ill": 0.4})
        waves = people_of(spells)[["id", "entry"]].merge(pd.DataFrame({"wave": range(4)}), how="cross")
        seen = waves.eval("time = entry + 730 * wave").merge(spells).query("start <= time < stop")
        seen = seen[(seen["wave"] != 1) | (seen["id"] % 7 > 0)].assign(state=seen["origin"])
        deaths = spells.query("destination == 'dead'").merge(waves.query("wave == 0")).query("stop < entry + 2190")
        visits = pd.concat([seen, deaths.assign(time=deaths["stop"], state="dead", wave=4)], ignore_index=True)
        return visits[["id", "wave", "time", "state", "sex", "bmi", "weight", "born"]]

    def options(self, w):
        return {"weights": w.name("weight"), "prevalence": ms.Prevalence("age", at="visits")}

    def read(self, w, folder):
        visits, labels = self.visits, self.labels(w)
        if w.layout:
            wide = visits.pivot(index=["id", "sex", "bmi", "weight"], columns="wave", values=["time", "state"])
            wide = wide.set_axis([f"{name}{wave}" for name, wave in wide.columns], axis=1).reset_index()
            times = [f"time{wave}" for wave in range(5)]
            table = w.table(wide.drop(columns="state4").astype(dict.fromkeys(times, float)), folder, times=times)
            return ms.Panel.from_wide(table, id="id", times=times[:4], states="state{w}", death="time4")
        table = w.table(visits.drop(columns="wave"), folder / "visits", times=["time"], states=["state"], labels=labels)
        columns = w.names(id="id", time="time", state="state")
        panel = ms.Panel.from_long(table, **columns, absorbing=labels["dead"], **w.clock())
        if not w.cut:
            return panel
        measured = visits.query("state != 'dead'")[["id", "time"]].eval("time = (time + 100) / 365.25").assign(pulse=70)
        return panel.with_covariates(measured, id="id", time="time")


class Counts(Study):
    """Events and person-years by single year of age."""

    covariates = ("sex",)
    has_no = frozenset({"weights", "bmi", "ids", "dates", "layout"})

    @cached_property
    def counts(self):
        rng, counts = np.random.default_rng(1), given_rates(self.moves, range(65, 75))
        counts["years"] = 500 - 30 * (counts["age"] - 65) - 20 * counts["origin"].str.len()
        counts["events"] = rng.poisson(counts.pop("rate") * counts["years"])
        return counts.assign(age=counts["age"] * DAYS["years"], years=counts["years"] * DAYS["years"])

    def read(self, w, folder):
        counts = self.counts
        if w.cut:  # two regions, which the model does not tell apart
            part = counts.assign(events=counts["events"] // 2, years=counts["years"] / 3, region=1)
            rest = counts.assign(events=counts["events"] - part["events"], years=2 * part["years"], region=2)
            counts = pd.concat([part, rest], ignore_index=True)
        table = w.table(counts, folder / "counts", times=["age", "years"], states=ENDS, labels=self.labels(w))
        columns = w.names(age="age", origin="origin", destination="destination", events="events", exposure="years")
        return ms.Counts.from_frame(table, **columns, **w.clock())


class GivenRates(Study):
    """A published table of rates, which has no standard errors."""

    covariates = ("sex",)
    has_no = frozenset({"weights", "bmi", "ids", "dates", "layout", "unit", "saved"})

    def rates(self, w, folder, profiles):
        frame = given_rates(self.moves, self.ages)
        if w.cut:  # by time in the state, since further ages would be listed in the results
            frame = pd.concat([frame.assign(duration=0), frame.assign(duration=1.5)])
        if w.more_asked:
            frame = pd.concat([frame.query("sex == 'M'").assign(sex="X").eval("rate = 2 * rate"), frame])
        frame = frame.iloc[w.listed(range(len(frame)))]
        table = w.table(frame, folder / "rates", states=ENDS, labels=self.labels(w))
        return ms.Rates.from_frame(
            table,
            **w.names(age="age", origin="origin", destination="destination", rate="rate", by="sex"),
            duration="duration" if w.cut else None,
        )


class GivenCoefficients(Study):
    """Published coefficients of log-linear rates, with their covariance."""

    covariates = ("bmi",)
    has_no = GivenRates.has_no - {"bmi"} | {"column", "cut", "sexes"}

    def rates(self, w, folder, profiles):
        origin, unit = w.bmi
        rows = [
            (*move, *term)
            for move, rate in self.moves.items()
            for term in [
                ("Intercept", np.log(rate) - 0.04 * 66 + 0.02 * (origin - 25), 0.1),
                ("age", 0.04, 0.001),
                ("bmi", 0.02 / unit, 0),
            ]
        ]
        frame = pd.DataFrame(w.listed(rows), columns=[*ENDS, "term", "estimate", "se"])
        table = w.table(frame, folder / "coefficients", states=ENDS, labels=self.labels(w))
        errors = (table if w.file is None else frame)["se"].to_numpy(float)
        return ms.Rates.from_coefficients(table, profiles, ages=self.ages, cov=np.diag(errors**2))


STUDIES = {
    "cohort": Cohort(),
    "register": Register(),
    "trial": Trial(),
    "panel": PanelSurvey(),
    "counts": Counts(),
    "given rates": GivenRates(),
    "given coefficients": GivenCoefficients(),
}
