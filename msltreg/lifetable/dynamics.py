"""The four ways in which people move through a schedule's bands, and the one table of what each of them supports."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from msltreg._core.arrays import FloatArray
from msltreg._core.errors import ModelError

# Rates are per year. Steps are the probabilities of being in the destination at the end of each band, and jumps those
# of moving at its very end, which is an event time.
DynamicsKind = Literal["rates", "rates by duration", "steps", "jumps"]
ValuesNoun = Literal["rates", "probabilities"]

_PROBABILITIES: tuple[DynamicsKind, ...] = ("steps", "jumps")
_ALL_RATES: tuple[DynamicsKind, ...] = ("rates", "rates by duration")

# A report gives this cause without its remedy.
NO_EXPECTED_PREVALENCE = (
    "With `duration`, expected prevalence needs simulated lives.",
    "Compare ms.simulate's with the data.",
)

# For each feature, the kinds that lack it, with the cause and the remedy. Every other kind supports it.
REFUSALS: Mapping[str, Mapping[DynamicsKind, str]] = {
    "method": {
        "rates by duration": "Rates that depend on `duration` need method='exponential'.",
        **dict.fromkeys(
            _PROBABILITIES,
            "`method` turns rates into probabilities, and these are probabilities already. Use `timing`.",
        ),
    },
    "timing": {
        **dict.fromkeys(
            _ALL_RATES, "`timing` is for tables built from probabilities, and simulations of them. These are rates."
        ),
        "jumps": "With bands='events' every move falls at its own event time. Leave out `timing`.",
    },
    "stable radix": {
        "rates by duration": "radix='stable' needs rates that do not depend on `duration`. Give a state or shares.",
        "jumps": "A stable mix needs rates at the first age, and with bands='events' there are only jumps. Give "
        "`radix` as a state, as shares or as 'prevalence'.",
    },
    "open closure": {
        "jumps": "With bands='events' there are no rates at the last age, which closure={closure!r} needs to say when "
        "and how lives end. Use closure='truncate', or fit with bands=1."
    },
    "single age": {
        "jumps": "With bands='events' the hazard jumps at the event times, and has no rate at a single age. Ask for "
        "fit.rates() between two ages, or fit with bands=1."
    },
    "scenario within a band": {"steps": "A scenario on probabilities must begin and end where steps do: {starts}."},
    "calibration": {
        "jumps": "Calibration scales a death rate at every age, and with bands='events' people die only at the event "
        "times. Fit with bands=1."
    },
    "quantiles of a state": {
        "rates by duration": "Where rates depend on `duration`, the years in one state have no quantiles here, because "
        "they would need every stay's length and the sum so far at once. Ask for states='total', or count the years "
        "in lives from ms.simulate."
    },
    "errors of quantiles": dict.fromkeys(
        _PROBABILITIES,
        "With probabilities over steps a quantile jumps from one step to the next, so it has no standard error, and "
        "these intervals rest on one. Use the percentile intervals of fit.bootstrap(n), or a table without intervals.",
    ),
    "projection": {
        "rates by duration": "The rates depend on `duration`, and a population by age and state does not say how long "
        "people have been in their states. Project from a model without `duration`."
    },
    "check_prevalence": {"rates by duration": " ".join(NO_EXPECTED_PREVALENCE)},
    "lives after the last age": {
        "jumps": "With bands='events' there are no rates after the last age. Give an `exit` up to {last:g}."
    },
    "Known": dict.fromkeys(
        ("rates by duration", *_PROBABILITIES), "Known needs plain rates by age: not probabilities, or by duration."
    ),
    "birth_death_table": {
        "rates by duration": "birth_death_table needs rates that do not depend on `duration`. Use rates.life_table().",
        **dict.fromkeys(
            _PROBABILITIES, "The birth-death method needs rates, and these are probabilities. Use rates.life_table()."
        ),
    },
    "turnover_table": {
        "rates by duration": "turnover_table needs rates that do not depend on `duration`. Use rates.life_table().",
        "jumps": "turnover_table needs exits at every age, and with bands='events' there are only jumps. Fit with "
        "bands=1.",
    },
}


@dataclass(frozen=True, eq=False)
class Dynamics:
    """What a schedule's values mean. It decides their axes, the process that is made of them, and what is refused."""

    kind: DynamicsKind
    durations: FloatArray | None = None  # for rates by duration, the starts of bands of years in the state, from 0
    timing: float = 0.5  # for probabilities, the share of a step before its moves, unless a table says otherwise

    @classmethod
    def of(cls, noun: ValuesNoun, durations: FloatArray | None = None) -> "Dynamics":
        if noun == "probabilities":
            return STEPS
        return RATES if durations is None else cls("rates by duration", durations)

    @property
    def are_rates(self) -> bool:
        return self.kind in _ALL_RATES

    @property
    def noun(self) -> ValuesNoun:
        return "rates" if self.are_rates else "probabilities"

    def supports(self, feature: str) -> bool:
        return self.kind not in REFUSALS[feature]

    def require(self, feature: str, **values: object) -> None:
        """`values` are those that the feature's refusal quotes."""
        if not self.supports(feature):
            raise ModelError(REFUSALS[feature][self.kind].format(**values))

    def is_semi_markov(self, values: FloatArray) -> bool:
        """Values that are the same at every duration take the Markov process, which is exact and faster."""
        return self.durations is not None and any((by_duration != by_duration[:1]).any() for by_duration in values)

    def in_long_stays(self, values: FloatArray) -> FloatArray:
        """The values of the last, open band of duration, without that axis."""
        return values if self.durations is None else values[:, -1]


RATES, STEPS, JUMPS = Dynamics("rates"), Dynamics("steps"), Dynamics("jumps", timing=1.0)
