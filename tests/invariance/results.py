"""Every indicator of every family that suits a study, under the study's plain names.

Both are found from their registries, so a new one joins in unasked.
"""

from itertools import permutations

import pandas as pd

import msltreg as ms
from msltreg.families.registry import FAMILIES
from msltreg.report.indicators import INDICATORS
from tests.invariance.studies import given_rates

_NUMBERS = ["estimate", "se"]


def _known(study, w, folder, terms):
    """The first state's mortality is a national table's."""
    labels, national = study.labels(w), given_rates({("healthy", "dead"): 0.03}, range(study.ages[0] // 2, 80))
    table = w.table(national[["age", "sex", "rate"]], folder / "national")
    known = ms.Known(table, **w.names(age="age", rate="rate", by="sex"))
    return {(labels["healthy"], labels["dead"]): known}, " + ".join(terms)


def _apportioned(study, w, folder, terms):
    return {}, ms.Apportioned(" + ".join(terms), w.name("sex"))


# A family that takes more than a formula says here what it gives to some transitions, and what to the others.
RECIPES = {"known": _known, "apportioned": _apportioned}


def _hazards(name, study, w, folder, with_age):
    terms = w.listed([*["age"] * with_age, *map(w.term, study.covariates)])
    some, rest = RECIPES[name](study, w, folder, terms) if name in RECIPES else ({}, FAMILIES[name](" + ".join(terms)))
    labels = study.labels(w)
    moves = w.listed([(labels[a], labels[b]) for a, b in study.moves])
    return {"hazards": dict.fromkeys(moves, rest) | some} if some else {"hazards": rest, "transitions": moves}


def _profiles(study, w):
    """Two to compare, and the reference. `more_asked` turns them round, and adds others where there can be any."""
    values = {"sex": ["F", "M"], "bmi": [25] if "sex" in study.covariates else [25, 30]}
    if w.more_asked:
        values = {"sex": ["M", "F"], "bmi": [32, *values["bmi"][::-1], 20]}
    return ms.grid(**{name: values[name] for name in study.covariates})


def _table(study, w, folder, data, family):
    profiles = w.covariates(_profiles(study, w)).rename(columns=w.name)
    if family is None:
        return study.rates(w, folder, profiles).life_table(closure="truncate")
    name, with_age = family
    fit = ms.MultistateModel(data, **_hazards(name, study, w, folder, with_age), **study.options(w)).fit().delta()
    if w.saved:
        fit.save(folder / "fit.mslt")
        fit = ms.load(folder / "fit.mslt")
    if name == "apportioned":  # its rates are for the groups as they are, whatever the confounders
        profiles = profiles[[w.name("sex")]].drop_duplicates()
    return fit.life_table(profiles, ages=study.ages, closure="truncate")


def _calls(study, w, table):
    """Each indicator by name, with arguments for whatever it takes."""
    first, second = study.ages[0], study.ages[2]
    given = {"state": study.labels(w)[study.disease], "age": [second, first] if w.more_asked else [second], "q": 0.5}
    if len(table.living) > 2:  # quantiles of the years in one of many states would take most of the time
        given["states"] = "total"
    for name, indicator in INDICATORS.items():
        yield name, lambda row=indicator: row.method(table, **{key: given[key] for key in row.takes if key in given})
    nearest = study.labels(w)[next(origin for origin, end in reversed(study.moves) if end == study.disease)]
    yield "with a reference", lambda: table.years_lost_to(given["state"], given["age"], reference=nearest)
    compared = w.name(study.covariates[0])
    reference = w.covariates(_profiles(study, type(w)())).rename(columns=w.name).iloc[0][[compared]].to_dict()
    yield "contrast", lambda: table.contrast(reference).expectancy(given["age"])
    yield "decompose", lambda: table.decompose(reference, second)


def _plainly(frame, study, w):
    """The numbers of a result, indexed by its labels as the plain writing has them."""
    states = {label: state for state, label in study.labels(w).items()}
    states |= {f"{a} -> {b}": f"{states[a]} -> {states[b]}" for a, b in permutations(states, 2)}
    keys = frame.drop(columns=[*_NUMBERS, "lower", "upper"]).astype(object)
    keys = keys.rename(columns={w.name(name): name for name in study.covariates})
    plain = {
        "sex": lambda sex: dict(zip(w.sexes, "FM", strict=True)).get(sex, sex),
        "bmi": lambda bmi: round(bmi / w.bmi[1] + w.bmi[0]),
        "age": float,
    }
    keys = pd.DataFrame({name: keys[name].map(plain.get(name, lambda x: states.get(x, x))) for name in sorted(keys)})
    return frame[_NUMBERS].set_axis(pd.MultiIndex.from_frame(keys))


def results(study, w, folder, families):
    """{(family, indicator): numbers}. An indicator that is refused is left out, and so must be in every writing."""
    found, data = {}, None if families == [None] else study.read(w, folder)
    for family in families:
        for name, call in _calls(study, w, _table(study, w, folder, data, family)):
            try:
                found[family, name] = _plainly(call(), study, w)
            except ms.ModelError:
                continue
    return found


def suitable_families(study, w, folder):
    """(name, whether its formula has `age`) for each family that accepts the study, or [None] for given rates."""
    if hasattr(study, "rates"):
        return [None]
    data = study.read(w, folder)

    def is_accepted(family):
        try:
            return _table(study, w, folder, data, family) is not None
        except ms.ModelError:
            return False

    accepted = (next(filter(is_accepted, [(name, True), (name, False)]), None) for name in FAMILIES)
    return [family for family in accepted if family is not None]
