"""Rates by group from published figures: overall rates, hazard ratios and the groups' shares, with their limits."""

from dataclasses import replace

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import band_holding
from msltreg._core.arrays import FloatArray
from msltreg._core.columns import check_columns, numbers, respelled
from msltreg._core.errors import DataError, listing, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State, arrow
from msltreg._core.values import plain
from msltreg.inference.bootstrap import check_replicates, settle_seed
from msltreg.inference.intervals import BootstrapPercentile, critical_value
from msltreg.lifetable.schedule import MAX_RATE, RateSchedule
from msltreg.rates.age_bands import AgeBands
from msltreg.rates.from_tables import ROUNDED, schedule_from_frame

USUAL_DRAWS = 10_000
_LIMITS = ["lower", "upper"]


def schedule_from_ratios(
    rates: pd.DataFrame, ratios: pd.DataFrame, shares: pd.DataFrame, group: str, n: int, seed: int | None
) -> RateSchedule:
    """rate(g) = overall rate × ratio(g) / Σ share(h) ratio(h), in the estimate and in each draw of the inputs."""
    if n != 0:
        check_replicates(n)
    moves = ["age", "origin", "destination"]
    rates = respelled(rates, [*moves, "rate", *_LIMITS])
    ratios = respelled(ratios, [group, *moves, "ratio", *_LIMITS])
    shares = respelled(shares, [group, *moves, "share", *_LIMITS])
    overall = schedule_from_frame(rates, ("age", "origin", "destination", "rate"), [], "rates", None)
    check_columns(ratios, [group, "origin", "destination", "ratio"])
    check_columns(shares, [group, "share"])
    rates, ratios, shares = (_with_states(frame, overall.space.states) for frame in (rates, ratios, shares))
    groups = pd.Index(shares[group].unique())
    check_limit("numbers in one array", n * len(rates) * len(groups), "Use fewer draws.")
    if not (n and any(set(_LIMITS) & set(frame) for frame in (rates, ratios, shares))):
        if seed is not None or n not in (0, USUAL_DRAWS):
            warn(
                Note(
                    "nothing_to_draw",
                    "`draws` and `seed` have no effect, as nothing is drawn. Draws need the columns 'lower' and "
                    "'upper'.",
                )
            )
        n = 0
    seed = settle_seed(seed)
    rng = np.random.default_rng(seed)
    rate_draws, ratio_draws = _log_normal(rates, "rate", n, rng), _log_normal(ratios, "ratio", n, rng)
    share_draws = _Shares(shares, group, groups, n, rng)
    share_draws.warn_of_unused(overall.starts)
    ages = AgeBands.of(rates, "age").starts
    for pair in zip(ratios["origin"], ratios["destination"], strict=True):
        if pair not in overall.space.transitions:
            raise DataError(f"There is a hazard ratio for {arrow(pair)!r}, but no overall rate. Add it to `rates`.")
    values = np.empty((len(overall.space.transitions), len(overall.starts), n + 1, len(groups)))
    for number, (origin, destination) in enumerate(overall.space.transitions):
        by_age = np.flatnonzero((rates["origin"] == origin) & (rates["destination"] == destination))
        by_age = by_age[np.argsort(ages[by_age])]
        listed = np.flatnonzero((ratios["origin"] == origin) & (ratios["destination"] == destination))
        order = _one_each(ratios[group].iloc[listed], groups, f"ratio of {arrow((origin, destination))!r}")
        ratio = ratio_draws[listed[order]].T
        mean = (share_draws.at(origin, overall.starts) * ratio).sum(axis=-1, keepdims=True)
        values[number] = np.minimum(rate_draws[by_age, :, None] * ratio / mean, MAX_RATE)
    words = phrase(
        "the percentiles of {n:,} independent draws of the published figures within their limits (seed {seed})",
        n=fact.setting(n),
        seed=fact.setting(seed),
    )
    note = Note(
        "rates_from_ratios",
        "Each {group} group's rate is the overall rate times its hazard ratio, over the mean ratio of those at risk.",
        group=fact.variable(group),
    )
    return replace(
        overall,
        profiles=pd.DataFrame({group: groups}),
        read=lambda draws: values[:, :, draws],
        rule=BootstrapPercentile(words, n) if n else overall.rule,
    ).with_provenance(notes=(note,))


def _with_states(frame: pd.DataFrame, states: tuple[State, ...]) -> pd.DataFrame:
    """The frame with the states labelled as the overall rates have them."""
    spelt = {str(plain(state)): state for state in states}
    columns = {name: frame[name].astype(object) for name in ("origin", "destination") if name in frame}
    return frame.assign(
        **{
            name: column.map(lambda label: spelt.get(str(plain(label)), label), na_action="ignore")
            for name, column in columns.items()
        }
    )


def _one_each(given: pd.Series, groups: pd.Index, what: str) -> np.ndarray:
    """The position of each group among rows that must list every group once."""
    if len(given) != len(groups) or set(given) != set(groups):
        raise DataError(
            f"Give one {what} for each of {listing(groups)}, a reference group included. There are rows for "
            f"{listing(given) or 'none'}."
        )
    return np.asarray(pd.Index(given).get_indexer(groups))


def _limits(frame: pd.DataFrame, name: str, most: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The estimate and its 95% limits. A row without limits is exact."""
    estimate = numbers(frame, name, most, "Correct them.")
    if not set(_LIMITS) & set(frame):
        return estimate, estimate, estimate
    blank = frame.reindex(columns=_LIMITS).isna().all(axis=1)
    filled = frame.assign(**{limit: frame[limit].mask(blank, frame[name]) for limit in _LIMITS if limit in frame})
    check_columns(filled, _LIMITS)
    lower, upper = (numbers(filled, limit, most, "Correct them.") for limit in _LIMITS)
    if (wrong := (lower > estimate) | (upper < estimate) | ((lower == 0) & (upper > 0))).any():
        raise DataError(
            f"In rows {listing(frame.index[wrong], 3)}, {name!r} does not lie between limits above 0. Correct them."
        )
    return estimate, lower, upper


def _log_normal(frame: pd.DataFrame, name: str, n: int, rng: np.random.Generator) -> FloatArray:
    """[row, draw]."""
    estimate, lower, upper = _limits(frame, name, MAX_RATE)
    se = np.log(np.divide(upper, lower, out=np.ones_like(upper), where=lower > 0)) / (2 * critical_value(0.95))
    errors = np.column_stack([np.zeros(len(frame)), rng.standard_normal((len(frame), n))])
    return np.asarray(estimate[:, None] * np.exp(se[:, None] * errors))


class _Shares:
    """Draws of the groups' shares, which may differ by `origin` and by `age`."""

    def __init__(self, frame: pd.DataFrame, group: str, groups: pd.Index, n: int, rng: np.random.Generator) -> None:
        check_columns(frame, [name for name in ("origin", "age") if name in frame])
        estimate, lower, upper = _limits(frame, "share", 1)
        ages = AgeBands.of(frame, "age").starts if "age" in frame else 0.0
        keys = pd.DataFrame({"origin": frame.get("origin", ""), "age": ages}, index=frame.index)
        self.sets: dict[object, dict[float, FloatArray]] = {}
        sets = keys.groupby(["origin", "age"], observed=True).indices
        for (origin, age), rows in sorted(sets.items(), key=lambda item: item[0][1]):
            rows = rows[_one_each(frame[group].iloc[rows], groups, "share, in each state and age band,")]
            share, se = estimate[rows], (upper - lower)[rows] / (2 * critical_value(0.95))
            if abs(share.sum() - 1) > ROUNDED * len(share):
                raise DataError(
                    f"The shares in rows {listing(frame.index[rows], 5)} add up to {share.sum():g}, not 1. Correct "
                    "them."
                )
            draws = np.tile(share / share.sum(), (n + 1, 1))
            if se.any():  # Dirichlet, with the sample size that the limits imply: p (1 - p) / se² - 1
                size = max(float(np.median((share * (1 - share))[se > 0] / se[se > 0] ** 2)) - 1, 1)
                draws[1:] = rng.dirichlet(size * draws[0] + 1e-12, n)
            self.sets.setdefault(origin, {})[age] = draws

    def warn_of_unused(self, starts: FloatArray) -> None:
        for by_age in self.sets.values():
            ages = np.array(list(by_age))
            if len(unused := np.setdiff1d(ages[ages > starts[0]], ages[band_holding(starts, ages)])):
                warn(
                    Note(
                        "unused_shares",
                        "The shares at ages {ages} are not used, because each band of the rates takes the shares at "
                        "its first age. Repeat the rates at those ages, or give shares for the rates' bands.",
                        ages=fact.several(map(fact.setting, unused), most=3),
                    )
                )
                return

    def at(self, origin: object, ages: FloatArray) -> FloatArray:
        """[age, draw, group]."""
        by_age = self.sets.get(origin, self.sets.get(""))
        if by_age is None or ages[0] < min(by_age):
            raise DataError(f"There are no shares for those in {origin!r} at age {ages[0]:g}. Add them.")
        return np.asarray(np.array(list(by_age.values()))[band_holding(ages, np.array(list(by_age)))])
