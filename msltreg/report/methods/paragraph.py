"""The methods section, from what the fit and the table record of themselves.

Their notes are put in a paper's words where a rule fits, and are otherwise kept as they are.
"""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

from msltreg._core.errors import counted
from msltreg._core.notes import Note
from msltreg._core.states import State, Transition
from msltreg.model.fit import Fit
from msltreg.report.methods.on_data import OF_DATA
from msltreg.report.methods.on_models import OF_MODELS
from msltreg.report.methods.regressions import changed_regressions, regressions
from msltreg.report.methods.rewording import merged, reworded
from msltreg.report.results import ReportedResults
from msltreg.report.sample import reason
from msltreg.version import software
from msltreg.wording.labels import in_text, quoted, with_states
from msltreg.wording.suppression import Suppression
from msltreg.wording.tables import contrast_words
from msltreg.wording.text import series
from msltreg.wording.voices import Paper, Screened

_MOST_NOTES = 3  # on the data, before they get a paragraph of their own
_ALLOWANCE = "Each check was judged at the 5% level, with a Bonferroni or Holm correction for its comparisons."
_CHECKED = {
    "markov": "tested the Markov assumption by adding a term for {past}",
    "proportional_hazards": "tested proportional hazards with Schoenfeld residuals (Grambsch and Therneau, 1994)",
}


def extent(fit: Fit, shown: Suppression) -> str:
    """The size of the data, as a phrase."""
    data = fit.data_summary()
    size = shown.counted(data.rows, "row of counts", "rows of counts")
    if data.people is not None:
        size = shown.counted(data.people, "person", "people")
    youngest, oldest = shown.ages(*data.ages)
    span = f"between {'ages' if data.ages[0] else 'times'} {youngest:g} and {oldest:g}" if shown else data.span
    years = shown.counted(data.person_years if shown else round(data.person_years), "person-year", "person-years")
    return f"{size} with {years} {span}"


@dataclass(frozen=True)
class Methods:
    """The sentences on one analysis."""

    fit: Fit
    results: ReportedResults
    shown: Suppression

    def paragraphs(self, checked: Collection[str], others: Mapping[str, "Methods"]) -> list[str]:
        """On the data, the models, the life tables, each sensitivity analysis, and the software."""
        compared = [name for name in checked if name not in _CHECKED]
        done = [f"compared observed with expected {series(compared)} by age"] if compared else []
        done += [_CHECKED[name] for name in checked if name in _CHECKED]
        past = (
            "the state at the previous visit" if self.fit.data_summary().is_panel else "the time in the current state"
        )
        checks = [f"To check the model, we {_clauses(done).format(past=past)}.", _ALLOWANCE] if done else []
        data, notes = list(self._data()), self._data_notes()
        paragraphs = [data, notes] if len(notes) > _MOST_NOTES else [data + notes]
        paragraphs.append([self._states(), *regressions(self.fit), *self._estimation(), *checks])
        paragraphs.append([*self._table(), *comparison_sentences(self.results)])
        paragraphs += [self._differences(name, other) for name, other in others.items()]
        paragraphs.append([*filter(None, [self.shown.note]), self._software()])
        return [" ".join(sentences) for sentences in paragraphs]

    def choices(self) -> list[str]:
        """The sentences that another analysis is compared by, apart from those on the regressions."""
        return [*self._data(), *self._data_notes(), self._states(), *self._estimation(), *self._table()]

    def _differences(self, name: str, other: "Methods") -> list[str]:
        own, theirs = self.choices(), other.choices()
        added = [sentence for sentence in theirs if sentence not in own]
        # A sentence that starts like a new one has been replaced by it, and needs no mention.
        replaced = set(map(_subject, added))
        dropped = [sentence for sentence in own if sentence not in theirs and _subject(sentence) not in replaced]
        changes = [*changed_regressions(self.fit, other.fit), *added]
        changes += [f"The following did not apply: “{' '.join(dropped)}”"] if dropped else []
        if not changes:
            return [f"A sensitivity analysis ({name}) used the same methods."]
        return [f"A sensitivity analysis ({name}) differed from the main analysis as follows.", *changes]

    def _data(self) -> Iterator[str]:
        data, shown = self.fit.data_summary(), self.shown
        yield f"We analysed {extent(self.fit, shown)}."
        if data.ages[0] == 0:
            yield "Throughout, age means years since the time origin of the data, whether that is birth or entry."
        aside, nouns = data.people_set_aside, ("person", "people")
        if data.people is None:
            aside, nouns = data.rows_set_aside, ("row", "rows")
        if aside:
            yield f"We excluded {series(f'{shown.counted(n, *nouns)} ({reason(why)})' for why, n in aside.items())}."
        rows = sum(data.rows_set_aside.values())
        if data.people is not None and rows > sum(aside.values()) and not shown:  # a total could reveal its parts
            yield f"In all, {shown.counted(rows, 'record', 'records')} did not enter the analysis."
        if data.missing:
            yield "Follow-up time with a missing covariate was excluded only from the models that used that covariate."
        if len(data.first_seen) > 1:
            states = (f"{quoted(state)} for {shown.counted(n, *nouns)}" for state, n in data.first_seen.items())
            yield f"The state at entry was {series(states)}."
        if data.is_panel:
            seen = shown.counted(data.rows, "observation", "observations")
            yield f"States were observed only at visits, with {seen} in all, deaths included."

    def _data_notes(self) -> list[str]:
        data = self.fit.data_summary()
        notes = [note for note in data.notes if note != data.clock]  # a file's layout is no method
        worded = [
            Paper(self.shown).say(note)
            if isinstance(note, Note)
            else reworded(with_states(self.shown.message(note), self.fit.states), OF_DATA)
            for note in notes
        ]
        if baseline := re.search(r"the age was '(.+)'\.", data.clock):
            shifted = rf"^We added (\S+) to {re.escape(in_text(baseline[1]))}\.$"
            worded = [re.sub(shifted, r"We added \1 years to the recorded age at baseline.", x) for x in worded]
        return merged(worded)

    def _states(self) -> str:
        return model_sentence(self.fit.states, self.fit.living, self.fit.transitions)

    def _estimation(self) -> Iterator[str]:
        fit, data = self.fit, self.fit.data_summary()
        if data.people is not None and not data.is_panel and data.ages[0] > 0:
            yield "People were at risk from their age at entry (left truncation), and censored at the end of follow-up."
        yield from (_reworded(self.results, self.shown, note) for note in fit.description.notes)
        if len(fit.coefficients()):
            n = fit.description.imputations
            pooled = f", and pooled over {n} imputations by Rubin's rules (Rubin, 1987)" if n > 1 else ""
            yield f"Standard errors of the coefficients were {fit.description.errors}{pooled}."

    def _table(self) -> Iterator[str]:
        return table_sentences(self.results, self.shown, self.fit.failed_replicates)

    def _software(self) -> str:
        made_with = self.fit.description.software
        if self.fit.description.has_data:
            return f"We used {made_with}."
        return f"The fit was read from a file. It was made with {made_with}, and its tables with {software()}."


def _clauses(done: Sequence[str]) -> str:
    """Like `series`, with a comma before the last, since a clause may hold an "and" of its own."""
    return f"{', '.join(done[:-1])}, and {done[-1]}" if done[1:] else done[0]


def _subject(sentence: str) -> tuple[str, ...]:
    """Its first words, less any numbers."""
    return tuple(re.sub(r"[\d,.]+", "", word) for word in sentence.split()[:3])


def model_sentence(states: Sequence[State], living: Sequence[State], transitions: Sequence[Transition]) -> str:
    absorbing = states[len(living) :]
    ending = "None of the states was absorbing."
    if absorbing:
        ending = (
            f"The absorbing {'states were' if len(absorbing) > 1 else 'state was'} {series(map(quoted, absorbing))}."
        )
    return (
        f"We used a multistate model (Putter et al., 2007) with {len(states)} states ({series(map(quoted, states))}) "
        f"and {counted(len(transitions), 'transition')}. {ending}"
    )


def table_sentences(results: ReportedResults, shown: Suppression, failed: Mapping[str, int]) -> Iterator[str]:
    """On the life tables. `failed` counts the replicates that were left out, by reason."""
    table = results.table
    profiles = ""
    if table.profiles.shape[1]:
        profiles = f" for {counted(len(table.profiles), 'profile')} defined by {series(map(in_text, table.profiles))}"
    yield f"From the transition {results.inputs} we built multistate life tables (Schoen, 1988){profiles}."
    yield from (_reworded(results, shown, note) for note in table.assumptions)
    if not table.description.has_intervals:
        yield "No intervals were computed for the life tables."
    for why, n in failed.items():
        yield f"We left out {counted(n, 'replicate')}, in which {Screened(shown).say(why)}."


def comparison_sentences(results: ReportedResults) -> Iterator[str]:
    table = results.table
    if results.contrasts:
        compared = series(f"the {contrast_words(view)}" for view in results.contrasts)
        paired = ", allowing for their correlation" if table.description.has_intervals else ""
        yield f"We compared otherwise identical profiles by {compared}{paired}."
    if results.references and results.split == "shapley":
        yield "We decomposed differences by transition into Shapley values, over every order of replacement."
    elif results.references:
        yield (
            "We decomposed differences by transition with stepwise replacement (Andreev et al., 2002), averaged "
            "over both directions."
        )
    if results.populations:
        yield f"In the decomposition, {results.populations[1].lower()}{results.populations[2:]}"


def _reworded(results: ReportedResults, shown: Suppression, note: str) -> str:
    note = results.cohort if note == results.table.description.cohort else note
    if isinstance(note, Note):
        return Paper(shown).say(note)
    return reworded(with_states(shown.setting(note), results.table.states), OF_MODELS)
