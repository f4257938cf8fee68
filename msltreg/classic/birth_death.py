"""Islam's life table, in which each state is a birth-death process of its own.

Equations are numbered as in "A Birth-Death Process Approach to Constructing Multistate Life Tables".
"""

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.arrays import FloatArray, IntArray
from msltreg._core.choices import Closure
from msltreg._core.columns import one_state
from msltreg._core.errors import DataError, ModelError, check_whole, listing, recording, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note
from msltreg._core.states import State
from msltreg.classic import cohort_table as classic
from msltreg.inference.intervals import check_level
from msltreg.lifetable.checks.table import checked_evaluator
from msltreg.lifetable.markov.process import MarkovProcess
from msltreg.lifetable.queries import one_age
from msltreg.lifetable.results import long_frame
from msltreg.lifetable.schedule import Radix, RateSchedule
from msltreg.lifetable.table import COHORT_SIZE
from msltreg.rates.rates import Rates

_MOST_SWEEPS = 2_000
_MOST_DRIFT = 0.01  # of the first cohort, over all bands
_TAIL = 1e-14


class BirthDeathTable(classic.CohortTable):
    """The result of `birth_death_table`. Its drift is `imbalance()`."""

    def survivors(
        self, state: State, age: float, *, start: float | None = None, size: int | None = None
    ) -> pd.DataFrame:
        """The distribution of the number of people in a state at `age`, at the estimated rates.

        It treats entries as births to those already in the state, as the paper does. That makes it wider than the
        distribution in a closed cohort of independent lives.

        Parameters
        ----------
        state : state
            A living state.
        age : float
            The start of a band.
        start : float, optional
            The age at which the number is known. By default, the first at which the state is not empty.
        size : int, optional
            The number in the state at `start`. By default the table's, out of 100,000 at its first age.

        Returns
        -------
        DataFrame
            The profile's columns, `survivors` and `probability`. Numbers far in the tails, which together have a chance
            below 1e-12, are left out.
        """
        if self._contrasts or self._output != "intervals" or self._evaluator.schedule.people.members is not None:
            raise ModelError("survivors() describes one cohort. Call it on a plain table, not a view or an average.")
        index = self._space.index(one_state(state))
        if index >= len(self._space.living):
            raise ModelError(f"{state!r} is absorbing, so it has no survivors. Use {listing(self._space.living)}.")
        if size is not None:
            check_whole("size", size, 1)
        last = self._bands(one_age(age, "age"))[0]
        frames = []
        for profile in range(len(self._profiles)):
            alive, births, exits = (self._quantities[name][0, profile, index] for name in ("l", "births", "exits"))
            first = int(np.argmax(alive > 0)) if start is None else self._bands(one_age(start, "start"))[0]
            if alive[first] == 0 or first > last:
                raise ModelError(f"The process needs people in {state!r} at a `start` no later than age {age:g}.")
            widths = np.diff(self._starts)[first:last]
            alpha, beta = _alpha_and_beta(births[first:last] * widths, exits[first:last] * widths)
            counts, chances = survivor_distribution(size or round(alive[first] * COHORT_SIZE), alpha, beta)
            frames.append(long_frame(self._profiles.iloc[[profile]], {"survivors": counts}, {"probability": chances}))
        return pd.concat(frames, ignore_index=True)


def birth_death_table(
    rates: Rates,
    populations: classic.ByState | None = None,
    *,
    radix: Radix | None = None,
    closure: Closure | float | None = None,
    level: float = 0.95,
) -> BirthDeathTable:
    """Islam's birth-death life table: each state's survivors grow by its rate of entry less its rate of exit.

    The rate of entry is the transitions into a state per year lived *in that state*, so it needs the states' relative
    sizes. Years are the mean of the survivors at a band's two ends, times its width. A state that is empty at a band's
    start ends it with its entries, less the exits among them. An open band is exact. The states are stepped separately,
    so their sum drifts: a warning says when that exceeds 1% of the cohort.

    Parameters
    ----------
    rates : Rates
        Rates, not probabilities. Their profiles and draws carry through.
    populations : DataFrame or dict, optional
        The observed mid-year populations, as a frame with the columns `age`, `state` and `population` and any of the
        profiles' columns. They count as known. By default the table's own years are used, by iteration.
    radix : state, dict, list or DataFrame, optional
        The mix of states at the first age, as a state or a dictionary of shares. `Rates.life_table` describes the other
        forms.
    closure : one of "open", "truncate" or float, optional
        What happens after the last age. With `"open"`, the rates of that age hold for ever; with `"truncate"`, nothing
        more is counted; and a number is the remaining life expectancy at that age. The default is `"open"` if the model
        has an absorbing state, and otherwise `"truncate"`.
    level : float, default 0.95
        The confidence level of the intervals.

    Returns
    -------
    BirthDeathTable
        The table, whose `expectancy` method gives the years in each state.

    References
    ----------
    Islam MA. A birth-death process approach to constructing multistate life tables. Malaysian Mathematical Sciences
    Society.
    """
    check_level(level)
    schedule = classic.markov_schedule(rates, "birth_death_table")
    sizes = None if populations is None else _read_populations(populations, schedule)
    source = "the table's own years" if sizes is None else "the observed populations"
    step = Note(
        "birth_death_step",
        "Each state is a birth-death process (Islam), with rates of entry from {source}.",
        source=source,
    )
    with recording() as given:
        evaluator = checked_evaluator(schedule, radix, closure, level, step_words=step)
        quantities = classic.over_draws(evaluator, lambda process: _follow(process, schedule, sizes))
        _check_drift(quantities["l"][0].sum(axis=1), quantities["imbalance"][0, :, 0], sizes is not None)
    return BirthDeathTable(evaluator, level, schedule.profiles, _warnings=tuple(given), _quantities=quantities)


def _read_populations(populations: classic.ByState, schedule: RateSchedule) -> FloatArray:
    space = schedule.space
    sizes = classic.read_by_state(populations, "population", space.living, schedule)
    rates = schedule.read(slice(0, 1))[:, :-1, 0, :: schedule.n_members]
    for origin, destination, rate in zip(space.origins, space.destinations, rates, strict=True):
        if destination < len(sizes) and (bad := (rate * sizes[origin, :-1] > 0) & (sizes[destination, :-1] == 0)).any():
            raise DataError(
                f"The population of {space.living[destination]!r} is 0 at age "
                f"{schedule.starts[np.argwhere(bad)[0, 0]]:g}, yet people enter it, so its rate of entry is infinite. "
                "Correct it, or leave `populations` out."
            )
    return sizes


def _check_drift(alive: FloatArray, imbalance: FloatArray, observed: bool) -> None:
    drift = np.nansum(np.abs(imbalance) * alive, axis=-1).max()
    if not np.isfinite(alive).all():
        raise ModelError("The birth-death survivors grow without bound. Check the populations, or use life_table().")
    if drift > _MOST_DRIFT:
        cause = "the observed populations are mixed unlike the cohort" if observed else "states are small or moves fast"
        warn(
            Note(
                "birth_death_drift",
                "The birth-death steps create or lose {drift:.1%} of the cohort, as happens where {cause}. See "
                "imbalance(). rates.life_table() conserves people exactly.",
                drift=fact.setting(drift),
                cause=cause,
            )
        )


def _follow(process: MarkovProcess, schedule: RateSchedule, sizes: FloatArray | None) -> dict[str, FloatArray]:
    sizes = None if sizes is None else classic.for_units(sizes, schedule, process)
    rates = process.band_rates(slice(-1))
    generator, dying = rates.generator(), rates.by_origin(rates.final)
    alive, years, births, exits = np.zeros((4, len(process.radix), *process.values.shape[1:]))
    exits[:, :-1] = rates.by_origin(np.ones_like(rates.final))
    alive[:, 0] = process.radix
    for band, width in enumerate(rates.widths):
        moves = np.maximum(generator[:, :, band], 0)
        observed = None if sizes is None else _entry_rates(moves, sizes[:, band])
        alive[:, band + 1] = _cross(alive[:, band], moves, exits[:, band], width, observed, rates.starts[band])
        years[:, band] = width * (alive[:, band] + alive[:, band + 1]) / 2  # eq. 18
        births[:, band] = _entry_rates(moves, years[:, band]) if observed is None else observed
    years[:, -1] = np.einsum("iu,iju->ju", alive[:, -1], process.years()[:-1, :, -1])
    imbalance = np.full(alive.shape[1:], np.nan)
    imbalance[:-1] = classic.per_survivor((alive[:, 1:] + dying * years[:, :-1]).sum(axis=0), alive[:, :-1]) - 1
    to_live = classic.to_come(years)
    expected = classic.per_survivor(to_live, alive)
    return {"l": alive, "T": to_live, "e": expected, "imbalance": imbalance, "births": births, "exits": exits}


def _entry_rates(moves: FloatArray, sizes: FloatArray) -> FloatArray:
    """Eq. 20: entries per year lived in the state entered."""
    return np.asarray(np.einsum("ju,jiu->iu", sizes, moves) / np.where(sizes > 0, sizes, np.inf))


def _cross(
    first: FloatArray, moves: FloatArray, exits: FloatArray, width: float, births: FloatArray | None, age: float
) -> FloatArray:
    """Eq. 23: the survivors at a band's end. Each sweep solves every state, given the years lived in the others."""
    empty = first == 0
    last = first * np.exp(-width * exits)
    for _ in range(_MOST_SWEEPS):
        entries = np.einsum("ju,jiu->iu", width * (first + last) / 2, moves)
        if births is None:
            growth = _own_growth(2 * entries / np.where(empty, np.inf, first), width * exits)
        else:
            growth = width * (births - exits)
        before, last = last, np.where(empty, entries / (1 + width * exits / 2), first * np.exp(growth))
        if not (np.abs(last - before) > 1e-12 * (first + last)).any():
            return last
    raise ModelError(
        f"The birth-death step does not settle in the band from age {age:g}, because people move too fast for it. Use "
        "rates.life_table(), which is exact at any speed."
    )


def _own_growth(inflow: FloatArray, outflow: FloatArray) -> FloatArray:
    """The y = log(l' / l) with y + outflow = inflow / (1 + exp(y)): eq. 23 with the state's own years in eq. 20.

    Plain iteration diverges for a small state. In z = log(y + outflow) the equation is convex and rising, so Newton's
    method falls to the root from any point above it.
    """
    goal = np.log(np.maximum(inflow, 1e-300))
    z = np.minimum(goal, np.log(outflow + np.maximum(goal, 1)))
    for _ in range(100):
        y = np.exp(z) - outflow
        softplus = np.logaddexp(0, y)
        step = (z + softplus - goal) / (1 + np.exp(z + y - softplus))
        z = z - step
        if not (np.abs(step) > 1e-12).any():
            break
    return np.asarray(np.exp(z) - outflow)


def _alpha_and_beta(births: FloatArray, exits: FloatArray) -> tuple[float, float]:
    """The paper's α and β, from the cumulative rates of entry and exit in each band."""
    from scipy.special import exprel

    net = exits - births
    integral = np.sum(births * np.exp(np.cumsum(net) - net) * exprel(net))  # of λ(t) exp(Γ(t))
    total = np.exp(net.sum()) + integral
    return max(float(1 - 1 / total), 0.0), float(integral / total)


def survivor_distribution(size: int, alpha: float, beta: float) -> tuple[IntArray, FloatArray]:
    """The likely numbers of survivors out of `size`, and their chances.

    The paper's sum alternates once α + β > 1. Here every term is positive: k of the first people, a binomial number,
    still have a line of descent, and those lines hold k plus a negative binomial number of people.
    """
    from scipy.special import gammaln, xlogy
    from scipy.stats import binom, nbinom

    fewest, most = int(binom.ppf(_TAIL, size, 1 - alpha)), size - int(binom.ppf(_TAIL, size, alpha))
    lowest = fewest + (nbinom.ppf(_TAIL, fewest, 1 - beta) if fewest else 0)
    highest = most + (nbinom.isf(_TAIL, most, 1 - beta) if most else 0)
    check_limit("numbers in one array", (most - fewest + 10) * (highest - lowest + 1), "Use a smaller `size`.")
    counts, lines = np.arange(int(lowest), int(highest) + 1), np.arange(fewest, most + 1)
    chances = np.zeros(len(counts))
    for k, weight in zip(lines, binom.pmf(lines, size, 1 - alpha), strict=True):
        if k == 0:
            chances[0] += weight
            continue
        n = counts[counts >= k]
        ways = gammaln(n) - gammaln(k) - gammaln(n - k + 1)
        chances[counts >= k] += weight * np.exp(ways + k * np.log1p(-beta) + xlogy(n - k, beta))
    return counts, chances
