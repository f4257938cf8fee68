"""The choices that turn a schedule of rates into a process: radix, closure and the step within a band."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from msltreg.errors import ModelError, check_choice, check_number
from msltreg.lifetable.bands import ClosingBand, ExponentialBands, Linear, StepMethod, TimedBands
from msltreg.lifetable.chain import Chain, Step
from msltreg.lifetable.process import Process
from msltreg.lifetable.radix import resolve_radix
from msltreg.lifetable.schedule import Radix, Reader, Schedule, duration_steps
from msltreg.lifetable.semi_markov import SemiMarkov

_TIMINGS = {"start": 0.0, "mid": 0.5, "end": 1.0}
_DURATION_WORDS = (
    "Rates are constant within each band of age and of time in the state. The cohort starts at duration 0, the row "
    "of a state is for those who have just entered it, and 'all' has the cohort's own mix of durations. Stays begin "
    "on a grid of ages, whose error measured below 0.003 years in expectancies and 0.002 in probabilities."
)


@dataclass(frozen=True, eq=False)
class Assumptions:
    radix: Reader
    closure: str | float
    step: Step
    last_step: Step | None
    words: tuple[str, ...]  # the same, as sentences

    @property
    def divisible(self) -> bool:
        """Whether cutting a band in two leaves the table as it was."""
        return self.step is ExponentialBands

    def process(self, schedule: Schedule, draws: slice) -> Process:
        """The process of some draws. Its units run over draws, then profiles, then members."""
        values = schedule.read(draws)
        radix = np.broadcast_to(self.radix(draws), (len(schedule.space.living), *values.shape[-2:]))
        values, radix = values.reshape(*values.shape[:-2], -1), radix.reshape(len(radix), -1)
        if schedule.durations is not None:
            if duration_steps(schedule.space, values)[:, 1:].any():
                return SemiMarkov.of(schedule, values, radix, self.closure)
            values = values[:, 0]
        return Chain(schedule.space, schedule.starts, schedule.widths, values, radix, self.step, self.last_step)


def assume(
    schedule: Schedule,
    radix: Radix | None = None,
    closure: str | float | None = None,
    method: str | StepMethod = "exponential",
    timing: str | float | None = None,
) -> Assumptions:
    """Check a table's options, and fill in their defaults."""
    if closure is None:
        closure = "open" if schedule.space.absorbing else "truncate"
    step, step_words = _step(schedule, method, timing)
    last_step, closure_words = _closure(schedule, closure, step)
    reader, radix_words = resolve_radix(schedule, radix)
    start_words = f"The cohort starts at age {schedule.starts[0]:g} with {radix_words}."
    return Assumptions(reader, closure, step, last_step, (start_words, step_words, closure_words))


def _step(schedule: Schedule, method: str | StepMethod, timing: str | float | None) -> tuple[Step, str]:
    if not isinstance(method, StepMethod):
        check_choice("method", method, ["exponential", "linear"])
    if schedule.kind == "probabilities":
        if method != "exponential":
            raise ModelError(
                "`method` turns rates into probabilities, and these are probabilities already. Use `timing`."
            )
        share = resolve_timing(schedule, timing)
        return partial(TimedBands, timing=share), f"Moves fall {100 * share:g}% of the way through each step."
    resolve_timing(schedule, timing)
    if schedule.durations is not None:
        if method != "exponential":
            raise ModelError("Rates that depend on `duration` need method='exponential'.")
        return ExponentialBands, _DURATION_WORDS
    if method == "exponential":
        return ExponentialBands, "Rates are constant within each age band, and the table is exact for them."
    chosen = method if isinstance(method, StepMethod) else Linear()
    chosen._check(schedule)
    return chosen._bands, f"Each closed age band is crossed by {chosen._describe()}."


def resolve_timing(schedule: Schedule, timing: str | float | None) -> float:
    """The share of a step before its moves. Rates have no steps, and refuse one."""
    if timing is None:
        return schedule.timing
    if schedule.kind == "rates":
        raise ModelError("`timing` is for tables built from probabilities, and simulations of them. These are rates.")
    if isinstance(timing, str):
        check_choice("timing", timing, list(_TIMINGS))
        return _TIMINGS[timing]
    check_number("timing", timing)
    if timing > 1:
        raise ModelError(f"timing is the share of a step before its move, from 0 to 1, not {timing!r}.")
    return float(timing)


def _closure(schedule: Schedule, closure: str | float, step: Step) -> tuple[Step | None, str]:
    last = f"{schedule.starts[-1]:g}"
    if isinstance(closure, str):
        check_choice("closure, if not a number,", closure, ["open", "truncate"])
    if closure == "truncate":
        if len(schedule.starts) == 1:
            raise ModelError(
                f"A truncated table ends at its last age, and {last} is its only age. Give a later one too."
            )
        return None, f"The table ends at age {last}."
    if not schedule.space.absorbing:
        raise ModelError(
            f"No state absorbs, so lives never end and closure={closure!r} has no meaning. Use 'truncate'."
        )
    if isinstance(closure, str):
        last_step = ExponentialBands if schedule.kind == "rates" else step
        return last_step, f"Age {last} starts an open band, whose {schedule.kind} hold from then on."
    check_number("closure", closure, positive=True)
    words = f"Those alive at age {last} live {closure:g} more years on average, in the state that they are in."
    return partial(ClosingBand, remaining=float(closure)), words
