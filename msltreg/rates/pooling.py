"""The schedules of several imputations as one, whose draws Rubin's rules can pool."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from msltreg._core import fact
from msltreg._core.arrays import FloatArray
from msltreg._core.notes import Note, phrase
from msltreg.inference.rubin import RubinsRules
from msltreg.lifetable.schedule import DrawReader, PrevalentDurations, RateSchedule


def pooled(schedules: Sequence[RateSchedule]) -> RateSchedule:
    """Draw 0 holds the mean values, and each imputation's own draws follow.

    Under standardisation each imputation has members of its own, so all are padded to one number with members of share
    0. Draw 0 is then the first imputation's estimate; results never use it, because they pool the estimates that
    follow.
    """
    first = schedules[0]
    words = phrase(
        "Rubin's rules over {n} imputations, each with {method}",
        n=fact.setting(len(schedules)),
        method=first.rule.method,
    )
    n_members = max(schedule.n_members for schedule in schedules)
    each = [schedule.people for schedule in schedules]
    people = replace(
        first.people.with_readers(lambda name: _joined(schedules, [getattr(one, name) for one in each], n_members)),
        prevalent=PrevalentDurations.mean([one.prevalent for one in each]),
        followed=PrevalentDurations.mean([one.followed for one in each]),
        members=None if first.people.members is None else _shares(schedules, n_members),
    )
    rule = RubinsRules(words, tuple(schedule.rule for schedule in schedules))
    read = _joined(schedules, [schedule.read for schedule in schedules], n_members)
    note = Note(
        "means_over_imputations",
        "Estimates are means over {n} imputations.",
        paper="We averaged the life tables over {n} imputations.",
        n=fact.setting(len(schedules)),
    )
    return replace(first, rule=rule, read=read, people=people).with_provenance(notes=(note, *first.provenance.notes))


def _shares(schedules: Sequence[RateSchedule], n_members: int) -> FloatArray:
    parts = []
    for schedule in schedules:
        shares = np.pad(schedule.member_shares(slice(None)), [(0, 0), (0, 0), (0, n_members - schedule.n_members)])
        parts.append(np.broadcast_to(shares, (schedule.rule.n_draws, *shares.shape[1:])))
    return np.concatenate([parts[0][:1], *parts])


def _joined(schedules: Sequence[RateSchedule], readers: Sequence[DrawReader], n_members: int) -> DrawReader:
    ends = 1 + np.cumsum([schedule.rule.n_draws for schedule in schedules])

    def padded(number: int, draws: slice) -> FloatArray:
        values, size = readers[number](draws), schedules[number].n_members
        by_member = values.reshape(*values.shape[:-1], -1, size)
        return by_member[..., np.minimum(np.arange(n_members), size - 1)].reshape(*values.shape[:-1], -1)

    def read(draws: slice) -> FloatArray:
        start, stop, _ = draws.indices(ends[-1])
        parts = []
        if start == 0:
            averaged = range(len(schedules) if schedules[0].people.members is None else 1)
            parts.append(np.mean([padded(number, slice(0, 1)) for number in averaged], axis=0))
        for number, (begin, end) in enumerate(zip([1, *ends], ends, strict=False)):
            if start < end and stop > begin:
                parts.append(padded(number, slice(max(start - begin, 0), min(stop, end) - begin)))
        return np.concatenate(parts, axis=-2)

    return read
