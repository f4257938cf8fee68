"""The `Cox` family."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Self

import numpy as np
import pandas as pd

from msltreg.data.records import Tallies
from msltreg.data.splitting import BandGrid
from msltreg.errors import ModelError, check_choice, check_number, warn
from msltreg.hazards.cells import DIFFERENCE_DECIMALS, RiskSet, clock_grids, cut, duration_edges
from msltreg.hazards.cox.baseline import CoxRates, Support
from msltreg.hazards.cox.partial import Rows
from msltreg.hazards.cox.regression import CoxRegression
from msltreg.hazards.design import Design
from msltreg.hazards.formula import CLOCKS, Formula, parse_formula
from msltreg.hazards.known import never
from msltreg.hazards.regression import Component, Family, Setting
from msltreg.hazards.targets import Groups
from msltreg.hazards.transforms import Sample
from msltreg.lifetable.inputs import name_list
from msltreg.lifetable.profiles import describe
from msltreg.limits import check_limit
from msltreg.states import Transition


@dataclass(frozen=True)
class Cox(Family):
    """Proportional hazards with an unspecified baseline, delayed entry and Efron's ties.

    A band's rate is the rise of Breslow's cumulative hazard across it. Past the last age at which ten people are at
    risk (or a tenth of the most ever at risk, if that is fewer), a Gompertz curve fitted to the last 20 years of the
    baseline takes over, with a warning. The same happens before anyone is at risk.

    Args:
        formula: The covariates. With age as the clock, `age` can appear only in interactions, such as `smoker:age`.
        strata: Columns that each get a baseline of their own. Profiles must give them.
        clock: `"age"`, or `"duration"`: years in the current state. Then `age` can be a covariate, and the tail is a
            constant rate.
        bands: The width or edges of the age bands, in which rates are reported and `age` in the formula changes.
        duration_bands: The same for `duration`; one year by default.
        tail_from: The point on the clock from which the tail takes over, instead of the rule above.
        penalty: As in `Poisson`.
    """

    formula: str = "1"
    _: KW_ONLY
    strata: str | Sequence[str] | None = None
    clock: str = "age"
    bands: float | Sequence[float] = 1
    duration_bands: float | Sequence[float] | None = None
    tail_from: float | None = None
    penalty: float = 0

    def __post_init__(self) -> None:
        check_choice("clock", self.clock, ["age", "duration"])
        check_number("penalty", self.penalty)
        if self.tail_from is not None:
            check_number("tail_from", self.tail_from, positive=True)
        formula = self._formula
        if absorbed := [":".join(term) for term in formula.terms if formula.variables(term) == [self.clock]]:
            raise ModelError(
                f"{self.clock} is the clock of this Cox model, so the baseline already holds the effect of "
                f"{absorbed[0]!r}. Remove that term; an effect that changes over time is written 'x + x:{self.clock}'."
            )
        if odd := [name for name in name_list(self.strata) if name in CLOCKS or (name,) in formula.terms]:
            raise ModelError(
                f"{odd[0]!r} cannot be a stratum, because it is a clock or a term of the formula. Use it once."
            )
        self._grids()

    @property
    def _formula(self) -> Formula:
        formula = parse_formula(self.formula)
        return formula if () in formula.terms else parse_formula(f"{self.formula} + 1")

    @property
    def _variables(self) -> list[str]:
        return [*self._formula.variables(), *name_list(self.strata)]

    def _grids(self) -> dict[str, BandGrid]:
        return clock_grids([*self._variables, "age", self.clock], self.bands, "right", self.duration_bands)

    @classmethod
    def _components(cls, assigned: Mapping[Transition, Self], setting: Setting) -> list[Component]:
        if isinstance(setting.records, Tallies):
            raise ModelError("Cox needs each person's exact times, and counts have none. Use ms.Poisson.")
        return [family._component(RiskSet.of(setting, transition, "Cox")) for transition, family in assigned.items()]

    def _component(self, risk: RiskSet) -> Component:
        likelihood = f"partial, by {' and '.join([self.clock, *name_list(self.strata)])}"
        if not risk.events.any():
            return never(risk.transition, likelihood)
        grids = self._grids()
        rows, frame, design, strata = self._rows(risk, grids)
        edges = grids[self.clock].for_data(0 if self.clock == "duration" else rows.start.min(), rows.stop.max())
        check_limit(
            "age bands", len(strata.levels) * len(edges), "Each stratum has its own. Use fewer strata, or wider bands."
        )
        if len(empty := np.flatnonzero(np.bincount(rows.stratum, rows.event) == 0)):
            stratum = describe(dict(zip(strata.by, strata.levels[empty[0]], strict=True)))
            warn(
                f"None of the {rows.event.sum():,} moves of {risk.subject} is in the stratum {stratum}, so its rate "
                "is 0, and intervals treat that as known. Merge strata."
            )
        regression = CoxRegression(
            risk.transition, rows, frame, design, strata, edges, risk.records.n_people, self.penalty
        )
        support = tuple(
            Support.of(rows.take(rows.stratum == n), edges, self.clock, self.tail_from)
            for n in range(len(strata.levels))
        )
        durations = duration_edges(risk, grids.get("duration"))
        if self.clock == "duration":
            durations = edges[: max(own.end for own in support) + 2]
        words = (self._describe(sorted(edges[own.end] for own in support)),)
        rates = CoxRates(
            (risk.transition,), words, likelihood, design, self.clock, grids["age"], edges, durations, strata, support
        )
        return Component(rates, [regression])

    def _rows(self, risk: RiskSet, grids: Mapping[str, BandGrid]) -> tuple[Rows, pd.DataFrame, Design, Groups]:
        """Spells are cut only along the clocks that the formula uses as covariates."""
        formula = self._formula
        pieces = cut(risk, {clock: grids[clock] for clock in formula.clocks})
        row, start, stop = pieces.row, pieces.start, pieces.stop
        if self.clock == "duration":
            start, stop = (np.round(age - risk.zero("duration")[row], DIFFERENCE_DECIMALS) for age in (start, stop))
            stop = np.maximum(stop, start + 1e-9)
        event, weights = pieces.last & (risk.events[row] > 0), risk.weights[row]
        frame = risk.covariates(formula.covariates()).iloc[row].reset_index(drop=True).assign(**pieces.clocks)
        design = Design.learn(
            formula, risk.subject, Sample(frame, event.astype(float), weights * (stop - start)), risk.memory
        )
        strata, stratum = Groups.found_in(risk.covariates(name_list(self.strata)))
        rows = Rows(
            np.round(start, 9),
            np.round(stop, 9),
            event,
            stratum[row],
            risk.person[row],
            weights,
            design.matrix(frame)[:, 1:],
        )
        return rows, frame, design, strata

    def _describe(self, tails: list[float]) -> str:
        strata = f", stratified by {' and '.join(name_list(self.strata))}" if self.strata else ""
        start = f"{tails[0]:g}" if tails[0] == tails[-1] else f"{tails[0]:g} to {tails[-1]:g}"
        if self.clock == "age":
            return (
                f"Cox regression on {self.formula}{strata}, with age as the clock and a Gompertz tail from age {start}"
            )
        return f"Cox regression on {self.formula}{strata}, with duration as the clock, level from {start} years"
