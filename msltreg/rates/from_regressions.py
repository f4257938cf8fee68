"""Rates from regressions that were fitted elsewhere: statsmodels' results, or a table of coefficients."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from msltreg._core import fact
from msltreg._core.ages import SAME_AGE, as_ages, band_holding, same_age
from msltreg._core.arrays import FloatArray, round_ages
from msltreg._core.columns import check_columns, respelled
from msltreg._core.errors import DataError, ModelError, check_number, listing, warn
from msltreg._core.limits import check_limit
from msltreg._core.notes import Note, phrase
from msltreg._core.states import State, StateSpace, Transition, TransitionKey, arrow, ends_of, parse_transition
from msltreg._core.values import plain, to_numbers
from msltreg.estimation.covariance import square_root
from msltreg.formula.names import NamedColumns
from msltreg.inference.bootstrap import check_replicates, settle_seed
from msltreg.inference.delta import small_steps
from msltreg.inference.intervals import NO_DRAWS, BootstrapPercentile, IntervalMethod
from msltreg.lifetable.dynamics import STEPS
from msltreg.lifetable.profiles import changing_columns, describe
from msltreg.lifetable.schedule import (
    MAX_RATE,
    WIDE_BAND,
    DrawReader,
    Provenance,
    RateSchedule,
    WideBands,
    leaving_origin,
)
from msltreg.rates.from_tables import with_states_alike
from msltreg.rates.outside_result import OutsideResult

_COLUMNS = ["origin", "destination", "term", "estimate"]
_ENTRY, _MISREAD = "(entry)", "(misread)"

Linear = tuple[FloatArray, FloatArray]  # parameters [draw, column], and their columns [column, band × profile]


def _rising(ages: Sequence[float] | range) -> FloatArray:
    starts = as_ages(ages, "ages")
    if (np.diff(starts) <= 0).any():
        raise ModelError("`ages` must rise without repeats, as range(50, 111) does.")
    return starts


def _edges(starts: FloatArray) -> FloatArray:
    return np.append(starts, 2 * starts[-1] - starts[-2] if len(starts) > 1 else starts[0] + 1)


def _rows(profiles: pd.DataFrame, ages: FloatArray) -> pd.DataFrame:
    """Every profile at every age, the ages varying slowest."""
    if changing := changing_columns(profiles):
        raise ModelError(
            f"{listing(changing)} changes with age, which only rates from a MultistateModel can follow. Give one value."
        )
    if "age" in profiles:
        raise ModelError("A table runs over `ages`, so a profile cannot fix `age`. Leave it out.")
    rows = profiles.iloc[np.tile(np.arange(len(profiles)), len(ages))].reset_index(drop=True)
    return rows.assign(age=np.repeat(round_ages(ages), len(profiles)))


def _check_all_used(profiles: pd.DataFrame, used: set[str]) -> None:
    if unused := [name for name in profiles if name not in used]:
        raise ModelError(f"No transition depends on {listing(unused)}. Check the spelling, or leave it out.")


def _exponentials(linears: Sequence[Linear], draws: slice, n_profiles: int) -> FloatArray:
    """[regression, band, draw, profile]."""
    logs = np.stack([parameters[draws] @ columns for parameters, columns in linears])
    return np.asarray(np.exp(np.minimum(logs, 300)).reshape(*logs.shape[:2], -1, n_profiles).swapaxes(1, 2))


def _schedule(
    linears: Mapping[Transition, Linear], profiles: pd.DataFrame, starts: FloatArray, rule: IntervalMethod, note: str
) -> RateSchedule:
    """Log-linear rates. A state from which no transition leads is absorbing."""
    living = tuple(dict.fromkeys(origin for origin, _ in linears))
    absorbing = tuple(dict.fromkeys(state for _, state in linears if state not in living))
    check_limit("states", len(living + absorbing), "Merge states.")
    ordered = list(linears.values())

    def read(draws: slice) -> FloatArray:
        return np.minimum(_exponentials(ordered, draws, len(profiles)), MAX_RATE)

    space, wide = StateSpace(living, absorbing, tuple(linears)), _wide_bands(dict.fromkeys(linears, _edges(starts)))
    return RateSchedule(space, profiles, starts, starts, read, rule, provenance=Provenance((note,), wide_bands=wide))


def _wide_bands(edges: Mapping[Transition, FloatArray], in_data: Container[Transition] = ()) -> tuple[WideBands, ...]:
    """The bands are the table's, except for the transitions whose rates are those of the bands `in_data`."""
    return tuple(WideBands(move, own, move in in_data) for move, own in edges.items() if np.diff(own).max() > WIDE_BAND)


def _check_meaningful(schedule: RateSchedule) -> RateSchedule:
    if len(beyond := np.argwhere(schedule.estimate() >= MAX_RATE)):
        transition, band = schedule.space.transitions[beyond[0, 0]], beyond[0, 1]
        raise ModelError(
            f"The rate of {arrow(transition)!r} at age {schedule.starts[band]:g} is beyond any meaning. Check how age "
            "and the other variables were centred and scaled."
        )
    return schedule


def schedule_from_models(
    models: Mapping[TransitionKey, Any], profiles: pd.DataFrame, ages: Sequence[float] | range, n: int, seed: int | None
) -> RateSchedule:
    if n != 0:
        check_replicates(n)
    elif seed is not None:
        warn(Note("seed_without_draws", "`seed` has no effect with draws=0. Leave it out, or ask for draws."))
    results, shown, seed = _by_transition(models), _rising(ages), settle_seed(seed)
    stepwise = {
        transition: result.bands.covering(shown[0], shown[-1])
        for transition, result in results.items()
        if result.bands is not None and result.is_stepwise
    }
    starts = np.unique(np.concatenate([shown, *(edges[1:-1] for edges in stepwise.values())]))
    middle = ((shown + _edges(shown)[1:]) / 2)[band_holding(starts, shown)]
    rng, linears = np.random.default_rng(seed), {}
    for transition, result in results.items():
        columns = result.design(_rows(profiles, result.as_coded(starts if transition in stepwise else middle)))
        result.warn_of_whole_ages()
        size = columns.shape[1]
        root = square_root(result.covariance(), np.arange(size)) if n else np.zeros((0, size))
        errors = np.vstack([np.zeros(len(root)), rng.standard_normal((n, len(root)))]) @ root
        linears[transition] = np.asarray(result.result.params) + errors, columns.T
    _check_all_used(profiles, {name for result in results.values() for name in result.variables(profiles)})
    words = phrase(
        "the percentiles of {n:,} normal draws of each regression's coefficients, taken as independent (seed {seed})",
        n=fact.setting(n),
        seed=fact.setting(seed),
    )
    banded = [transition for transition, result in results.items() if result.bands is not None]
    first_ages = phrase(
        " In the data behind {moves!r}, `age` is taken as the first age of a band.", moves=fact.moves(banded)
    )
    note = Note(
        "outside_regressions",
        "Rates are predictions of log-linear regressions fitted in statsmodels, at the middle of each age "
        "band.{first_ages}",
        first_ages=first_ages if banded else "",
    )
    schedule = _schedule(linears, profiles, starts, BootstrapPercentile(words, n) if n else NO_DRAWS, note)
    wide = _wide_bands({transition: stepwise.get(transition, _edges(shown)) for transition in results}, stepwise)
    return _check_meaningful(replace(schedule, shown=shown).with_provenance(wide_bands=wide))


def _by_transition(models: Mapping[TransitionKey, Any]) -> dict[Transition, OutsideResult]:
    if not isinstance(models, Mapping) or not models:
        raise ModelError("Give a statsmodels result for each transition, as in {'healthy -> ill': result}.")
    pairs = [parse_transition(key, ends_of(key)) for key in models]
    moves = with_states_alike(pd.DataFrame(pairs, columns=_COLUMNS[:2], dtype=object), *_COLUMNS[:2])
    if len(twice := moves[moves.duplicated()]):
        raise ModelError(f"{arrow(tuple(twice.iloc[0]))!r} is given twice. Give one result for each transition.")
    return {
        (origin, destination): OutsideResult(result, (origin, destination))
        for (origin, destination), result in zip(moves.to_numpy().tolist(), models.values(), strict=True)
    }


def schedule_from_coefficients(
    frame: pd.DataFrame, profiles: pd.DataFrame, ages: Sequence[float] | range, step: float | None, cov: Any
) -> RateSchedule:
    frame, shown = _checked(frame), _rising(ages)
    starts = shown if step is None else _steps(shown, step)
    parameters, rule = _draws(frame["estimate"].to_numpy(), _in_order_of_rows(cov, frame))
    moving = NamedColumns(_rows(profiles, starts if step else (starts + _edges(starts)[1:]) / 2))
    entering = NamedColumns(_rows(profiles, starts[:1]))
    linears, entry = {}, {}
    for (origin, destination), own in frame[frame["term"] != _MISREAD].groupby(_COLUMNS[:2], sort=False):
        subject, rows = repr(arrow((origin, destination))), own.index.to_numpy()
        if origin == _ENTRY:
            entry[plain(destination)] = _linear(own, parameters[:, rows], entering, subject)
        else:
            linears[parse_transition((origin, destination), [plain(origin), plain(destination)])] = _linear(
                own, parameters[:, rows], moving, subject
            )
    if not linears:
        raise DataError("The coefficients are those of no transition. Give rows for the moves between states.")
    _check_all_used(profiles, moving.used | entering.used)
    source = "Rates follow from given coefficients of log-linear regressions, at the middle of each age band."
    if step is not None:
        source = phrase(
            "Probabilities follow from given coefficients of multinomial logits, in {step:.4g}-year steps.",
            step=fact.setting(step),
        )
    references = [
        phrase(
            " {level!r} is taken as the reference level of {code}.",
            level=fact.setting(plain(level)),
            code=fact.setting(code),
        )
        for code, level in (entering.references() | moving.references()).items()
    ]
    note = Note(
        "given_coefficients", "{source}{references}", source=source, references=fact.several(references, "", most=None)
    )
    schedule = _schedule(linears, profiles, starts, rule, note)
    if entry:
        schedule = schedule.with_people(prevalence=_prevalence(entry, schedule), radix="prevalence")
    return _check_meaningful(schedule) if step is None else _as_logits(schedule, list(linears.values()), shown, step)


def _checked(frame: pd.DataFrame) -> pd.DataFrame:
    frame = respelled(frame, _COLUMNS)
    check_columns(frame.assign(estimate=0) if "estimate" in frame else frame, _COLUMNS)
    estimate, _ = to_numbers(frame["estimate"])
    frame = frame[_COLUMNS[:3]].astype(object).assign(term=frame["term"].astype(str).str.strip(), estimate=estimate)
    frame = with_states_alike(frame, *_COLUMNS[:2])
    if (twice := frame.duplicated(_COLUMNS[:3])).any():
        raise DataError(f"Rows {listing(frame.index[twice], 3)} repeat a transition's term. Give each once.")
    return frame.reset_index(drop=True)


def _steps(shown: FloatArray, step: float) -> FloatArray:
    check_number("step", step, positive=True)
    check_limit("age bands", np.ptp(shown) / step, "Use a longer step.")
    starts = round_ages(shown[0] + step * np.arange(np.floor(np.ptp(shown) / step + SAME_AGE) + 1))
    if (off := ~same_age(starts[np.abs(starts - shown[:, None]).argmin(axis=1)], shown)).any():
        raise ModelError(
            f"Steps of {step:.4g} years from {shown[0]:g} do not reach age {shown[off][0]:g}. Change `ages`."
        )
    return starts


def _in_order_of_rows(cov: Any, coefficients: pd.DataFrame) -> Any:
    """A covariance frame is read by its labels, if those are the coefficients' terms, or transitions and terms."""
    if not isinstance(cov, pd.DataFrame):
        return cov
    rows, columns = (_positions(labels, coefficients) for labels in (cov.index, cov.columns))
    if rows is None and columns is None:
        same_labels = cov.index.is_unique and cov.shape[0] == cov.shape[1] and set(cov.index) == set(cov.columns)
        return cov[cov.index] if same_labels else cov
    if (rows is None or columns is None) and cov.shape[0] != cov.shape[1]:
        return cov
    return cov.iloc[columns if rows is None else rows, rows if columns is None else columns]


def _positions(labels: pd.Index, coefficients: pd.DataFrame) -> list[int] | None:
    """Where each coefficient is among the labels. None if those do not say, and so leave it to the order."""
    named = [(arrow(own[:2]), own[2]) if labels.nlevels == 3 else own for own in labels]
    given = [tuple(str(plain(part)) for part in own) if labels.nlevels > 1 else (str(own).strip(),) for own in named]
    wanted = [(arrow((a, b)), term)[-labels.nlevels :] for a, b, term in coefficients[_COLUMNS[:3]].to_numpy()]
    if len(set(wanted)) == len(wanted) and all(given.count(own) == 1 for own in wanted):
        return [given.index(own) for own in wanted]
    if misplaced := [own for own, there in zip(given, wanted, strict=False) if own != there and own in wanted]:
        raise DataError(
            f"`cov` is not in the order of the coefficients, starting with {misplaced[0][-1]!r}, and its labels do not "
            "name each of them once. Label it by origin, destination and term, as fit.cov_params() does."
        )
    return None


def _draws(estimate: FloatArray, cov: Any) -> tuple[FloatArray, IntervalMethod]:
    """[draw, coefficient]."""
    if cov is None:
        return estimate[None], NO_DRAWS
    try:
        matrix = np.where(np.outer(np.isfinite(estimate), np.isfinite(estimate)), np.asarray(cov, dtype=float), 0)
    except (TypeError, ValueError):
        matrix = np.empty(0)
    if np.shape(cov) != (len(estimate),) * 2 or not matrix.size or not np.isfinite(matrix).all():
        raise DataError(f"`cov` must hold {len(estimate)} rows and columns of numbers, one for each coefficient.")
    root, se = square_root(matrix, np.arange(len(matrix))), np.sqrt(np.abs(np.diag(matrix)))
    if (np.abs(root.T @ root - matrix) > 1e-3 * np.outer(se, se) + 1e-300).any():
        raise DataError("`cov` is no covariance matrix: it is not symmetric, or gives something a negative variance.")
    steps, rule = small_steps(
        root, "the delta method, on the given covariance of the coefficients", np.inf, central=True
    )
    return estimate + steps.toarray(), rule


def _linear(terms: pd.DataFrame, parameters: FloatArray, columns: NamedColumns, subject: str) -> Linear:
    """A coefficient of minus infinity, as for a level without events, gives a rate of 0."""
    matrix, has_level = [], np.zeros(len(columns.frame), dtype=bool)
    for term, estimate in zip(terms["term"], terms["estimate"], strict=True):
        matrix.append(columns.column(term))
        has_level |= columns.is_intercept & (matrix[-1] != 0)
        if not np.isfinite(estimate) and matrix[-1].any() and not (estimate < 0 and (matrix[-1] >= 0).all()):
            raise DataError(f"The term {term!r} of {subject} has no finite estimate, and these profiles need it.")
    if has_level.any() and not has_level.all():
        lacking = columns.frame.drop(columns="age").iloc[int(has_level.argmin())].to_dict()
        raise DataError(
            f"{subject} has intercepts for some groups, but none for {describe(lacking)}. Add that group's "
            "coefficients, with an intercept of -inf if its rate is 0."
        )
    if not has_level.any():
        raise DataError(
            f"{subject} has no 'Intercept', so its coefficients give ratios but no rate, as a Cox model's do. Add it, "
            "or use Rates.from_hazard_ratios."
        )
    return np.nan_to_num(parameters, neginf=-1e9, posinf=0), np.array(matrix)


def _prevalence(entry: Mapping[State, Linear], schedule: RateSchedule) -> DrawReader:
    """The base outcome is the living state that has no coefficients."""
    living, n_profiles = schedule.space.living, len(schedule.profiles)
    if not set(entry) <= set(living):
        raise DataError(f"The '(entry)' rows must be for living states, which are {listing(living)}.")
    bases = [state for state in schedule.people.course.states if state in living and state not in entry]
    if len(bases) > 1:
        warn(
            Note(
                "unclear_base_outcome",
                "The '(entry)' rows leave out {states!r}, so {base!r} is taken as their base outcome, and nobody "
                "starts in the rest. To say which states are empty at entry, give each an 'Intercept' of -inf.",
                states=fact.states(bases),
                base=fact.state(bases[0]),
            )
        )
    rows, linears = [living.index(state) for state in entry], list(entry.values())

    def read(draws: slice) -> FloatArray:
        others = _exponentials(linears, draws, n_profiles)[:, 0]
        odds = np.zeros((len(living), *others.shape[1:]))
        odds[[living.index(base) for base in bases[:1]]], odds[rows] = 1, others
        return np.asarray(odds / odds.sum(axis=0))

    return read


def _as_logits(schedule: RateSchedule, linears: list[Linear], shown: FloatArray, step: float) -> RateSchedule:
    starts, n_profiles = schedule.starts, len(schedule.profiles)

    def read(draws: slice) -> FloatArray:
        odds = _exponentials(linears, draws, n_profiles)
        return np.asarray(odds / (1 + leaving_origin(schedule.space.transitions, odds)))

    return replace(
        schedule,
        shown=starts[np.abs(starts - shown[:, None]).argmin(axis=1)],
        read=read,
        dynamics=STEPS,
        last_width=float(round_ages(step)),
    ).with_provenance(wide_bands=())
