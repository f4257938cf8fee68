"""The methods section, from what the fit and the table record of themselves.

Their notes are put in a paper's words where a pattern fits, and are otherwise kept as they are. None is dropped.
"""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass

from msltreg._core.errors import counted
from msltreg.model.fit import Fit
from msltreg.report.methods.regressions import regressions, terms
from msltreg.report.results import ReportedResults
from msltreg.report.sample import data_notes, reason
from msltreg.version import software
from msltreg.wording.labels import quoted, with_states
from msltreg.wording.suppression import Suppression
from msltreg.wording.tables import contrast_words
from msltreg.wording.text import series


def _names(listed: str, between: str) -> str:
    return series(map(quoted, listed.split(between)))


_REWORDED: dict[str, str | Callable[[re.Match[str]], str]] = {
    r"^The cohort starts at (.+?) with (.+)\.$": r"The life-table cohort started at \1 with \2.",
    r"^Rates are constant within each (.*band) \(piecewise exponential\), and solved exactly\.$": (
        r"We took rates to be constant within each \1, and converted them to probabilities by the matrix exponential."
    ),
    r"^Each closed (.*band) is crossed by the linear step\.$": (
        r"We converted the rates of each \1 to probabilities by the linear approximation."
    ),
    r"^Rates are constant within each band of the table and of time in the state\. .+? for the cohort, which starts": (
        "We took rates to be constant within bands of age and of time in the current state (a semi-Markov model). "
        "Results by starting state refer to people who have just entered it, and the cohort started"
    ),
    r"^Transitions occur (.+) of the way through each step\.$": (
        r"We assumed that transitions occur \1 of the way through each step."
    ),
    r"^The open (?:age )?interval starts at (.+), and its (\w+) hold from then on\.$": (
        r"We closed the life table with an open-ended interval from \1, in which the \2 stayed constant."
    ),
    r"^The table ends at (.+)\.$": r"We counted years only up to \1 (partial life expectancies).",
    r"^Held at the sample's means or shares (.+?): (.+)\.$": (
        lambda m: f"We held {_names(m[2], ', ')} at the sample's means or proportions {m[1]}."
    ),
    r"^Tables are averaged over the (.+?) of (the|a) ": (
        lambda m: f"We standardised the results by averaging life tables over the {_names(m[1], ' and ')} of {m[2]} "
    ),
    r"^Estimates are weighted by (.+)\.$": lambda m: f"We weighted all estimates by the variable {quoted(m[1])}.",
    r"^The state at entry follows a multinomial logit on (.+)\.$": (
        lambda m: f"We modelled the state at entry by multinomial logistic regression, with {terms(m[1])}."
    ),
    r"^Confidence intervals are (.+?%), from (.+)\.$": r"We obtained \1 confidence intervals from \2.",
    r", on coefficients whose standard errors are .+\.$": ", applied to the covariance matrix of the coefficients.",
    r"(bootstrap resamples of people \(seed \d+\))": r"\1, refitting the models in each (Efron and Tibshirani, 1993)",
    r"(Rao-Wu resamples of PSUs within strata \(seed \d+\))": r"\1, refitting the models in each (Rao and Wu, 1988)",
}
_OF_DATA = {
    r"^Baseline ages are whole numbers, and are taken as exact\..*": "We took whole-year baseline ages as exact.",
    r"^An onset at the \w+ of death counts as (.+)\.$": r"We counted an onset at the time of death as \1.",
}
_CHECKED = {
    "markov": "tested the Markov assumption by adding a term for each person's history",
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
        checks = [f"To check the model, we {', and '.join(done)}."] if done else []
        paragraphs = [list(self._data()), [*self._model(), *checks], list(self._table())]
        paragraphs += [self._differences(name, other) for name, other in others.items()]
        paragraphs.append([*filter(None, [self.shown.note]), self._software()])
        return [" ".join(sentences) for sentences in paragraphs]

    def sentences(self) -> list[str]:
        return [*self._data(), *self._model(), *self._table()]

    def _differences(self, name: str, other: "Methods") -> list[str]:
        own, theirs = self.sentences(), other.sentences()
        if added := [sentence for sentence in theirs if sentence not in own]:
            dropped = [note for note in self._notes() if note not in theirs]
            undone = [f"The following did not apply: “{' '.join(dropped)}”"] if dropped else []
            return [f"The sensitivity analysis “{name}” differed from the main analysis as follows.", *added, *undone]
        if dropped := [sentence for sentence in own if sentence not in theirs]:
            return [f"In the sensitivity analysis “{name}”, the following did not apply: “{' '.join(dropped)}”"]
        return [f"The sensitivity analysis “{name}” used the same methods."]

    def _notes(self) -> list[str]:
        return [_reworded(self.results, self.shown, note) for note in self.fit.description.notes]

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
        if data.people is not None and shown.rounded(rows) > shown.rounded(sum(aside.values())):
            yield f"In all, {shown.counted(rows, 'row', 'rows')} of the data did not enter the analysis."
        if data.missing:
            yield "We excluded time at risk only from the models that needed a value which was missing at its start."
        if len(data.first_seen) > 1:
            states = (f"{quoted(state)} for {shown.counted(n, *nouns)}" for state, n in data.first_seen.items())
            yield f"The state at entry was {series(states)}."
        if data.is_panel:
            seen = shown.counted(data.rows, "observation", "observations")
            yield f"States were observed only at visits, with {seen} in all, deaths included."
        notes = [note for note in data.notes if note != data.clock]  # how a file is laid out is no method
        for pattern, words in _OF_DATA.items():
            notes = [re.sub(pattern, words, note) for note in notes]
        yield from data_notes(self.fit, notes, shown)

    def _model(self) -> Iterator[str]:
        fit = self.fit
        absorbing = fit.states[len(fit.living) :]
        ending = f"{series(map(quoted, absorbing))} as absorbing" if absorbing else "no absorbing state"
        yield (
            f"We used a multistate model (Putter et al., 2007) with the states {series(map(quoted, fit.states))}, "
            f"with {ending}, and {counted(len(fit.transitions), 'transition')}."
        )
        yield from regressions(fit)
        data = fit.data_summary()
        if data.people is not None and not data.is_panel and data.ages[0] > 0:
            yield "People were at risk from their age at entry (left truncation), and censored at the end of follow-up."
        yield from self._notes()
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


def table_sentences(results: ReportedResults, shown: Suppression, failed: Mapping[str, int]) -> Iterator[str]:
    """On the life tables. `failed` counts the replicates that were left out, by reason."""
    table = results.table
    profiles = ""
    if table.profiles.shape[1]:
        profiles = f" for {counted(len(table.profiles), 'profile')} of {series(map(quoted, table.profiles))}"
    yield f"From the transition {results.inputs} we built multistate life tables (Schoen, 1988){profiles}."
    yield from (_reworded(results, shown, note) for note in table.assumptions)
    if not table.description.has_intervals:
        yield "No intervals were computed for the life tables."
    for why, n in failed.items():
        yield f"We left out {counted(n, 'replicate')}, in which {shown.message(why)}."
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
    note = with_states(shown.setting(note), results.table.states)
    for pattern, words in _REWORDED.items():
        note = re.sub(pattern, words, note)
    return note
