"""The methods section, from what the fit and the table record of themselves, and the works that it cites."""

from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from msltreg._core.errors import counted
from msltreg._core.fact import Fact
from msltreg._core.notes import Note
from msltreg._core.states import State, Transition
from msltreg.model.fit import Fit
from msltreg.report.regressions import changed_regressions, regressions
from msltreg.report.results import POPULATIONS, ReportedResults
from msltreg.report.sample import reason
from msltreg.version import software
from msltreg.wording.labels import in_text, quoted
from msltreg.wording.suppression import Suppression
from msltreg.wording.tables import contrast_words
from msltreg.wording.text import series
from msltreg.wording.voices import Paper

_MOST_NOTES = 3  # on the data, before they get a paragraph of their own
_NAMES = ("variable", "term", "state", "move")
_ALLOWANCE = "Each check was judged at the 5% level, with a Bonferroni or Holm correction for its comparisons."
_AT_RISK = "People were at risk from their age at entry (left truncation), and censored at the end of follow-up."
_CHECKED = {
    "markov": "tested the Markov assumption by adding a term for {past}",
    "proportional_hazards": "tested proportional hazards with Schoenfeld residuals (Grambsch and Therneau, 1994)",
}
_WORKS = {
    "Allison, 1982": "Allison PD. Discrete-time methods for the analysis of event histories. Sociol Methodol. "
    "1982;13:61–98.",
    "Andreev et al., 2002": "Andreev EM, Shkolnikov VM, Begun AZ. Algorithm for decomposition of differences between "
    "aggregate demographic measures and its application to life expectancies, healthy life expectancies, "
    "parity-progression ratios and total fertility rates. Demogr Res. 2002;7:499–522.",
    "Cox, 1972": "Cox DR. Regression models and life-tables. J R Stat Soc Series B. 1972;34:187–220.",
    "Efron and Tibshirani, 1993": "Efron B, Tibshirani RJ. An Introduction to the Bootstrap. New York: Chapman & Hall; "
    "1993.",
    "Grambsch and Therneau, 1994": "Grambsch PM, Therneau TM. Proportional hazards tests and diagnostics based on "
    "weighted residuals. Biometrika. 1994;81:515–526.",
    "Holford, 1980": "Holford TR. The analysis of rates and of survivorship using log-linear models. Biometrics. "
    "1980;36:299–305.",
    "Kalbfleisch and Lawless, 1985": "Kalbfleisch JD, Lawless JF. The analysis of panel data under a Markov "
    "assumption. J Am Stat Assoc. 1985;80:863–871.",
    "Putter et al., 2007": "Putter H, Fiocco M, Geskus RB. Tutorial in biostatistics: competing risks and multi-state "
    "models. Stat Med. 2007;26:2389–2430.",
    "Rao and Wu, 1988": "Rao JNK, Wu CFJ. Resampling inference with complex survey data. J Am Stat Assoc. "
    "1988;83:231–241.",
    "Rubin, 1987": "Rubin DB. Multiple Imputation for Nonresponse in Surveys. New York: Wiley; 1987.",
    "Schoen, 1988": "Schoen R. Modeling Multigroup Populations. New York: Plenum; 1988.",
}


class Sentence(NamedTuple):
    """In another analysis, a sentence on the same subject takes its place."""

    subject: Hashable
    text: str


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
        data, notes = _texts(self._data()), _texts(self._data_notes())
        paragraphs = [data, notes] if len(notes) > _MOST_NOTES else [data + notes]
        paragraphs.append([self._states().text, *regressions(self.fit), *_texts(self._estimation()), *checks])
        paragraphs.append([*_texts(self._table()), *_comparisons(self.results)])
        paragraphs += [self._differences(name, other) for name, other in others.items()]
        paragraphs.append([*filter(None, [self.shown.note]), self._software()])
        return [" ".join(sentences) for sentences in paragraphs]

    def choices(self) -> list[Sentence]:
        """What another analysis is compared by, apart from the regressions."""
        return [*self._data(), *self._data_notes(), self._states(), *self._estimation(), *self._table()]

    def _differences(self, name: str, other: "Methods") -> list[str]:
        """Values are compared as they are shown, or a repeated sentence would tell that a hidden one differs."""
        main, theirs = self.choices(), other.choices()
        added = [sentence for sentence in theirs if sentence not in main]
        replaced = {sentence.subject for sentence in added}
        dropped = [sentence.text for sentence in main if sentence not in theirs and sentence.subject not in replaced]
        changes = [*changed_regressions(self.fit, other.fit), *_texts(added)]
        changes += [f"The following did not apply: “{' '.join(dropped)}”"] if dropped else []
        if not changes:
            return [f"A sensitivity analysis ({name}) used the same methods."]
        return [f"A sensitivity analysis ({name}) differed from the main analysis as follows.", *changes]

    def _data(self) -> Iterator[Sentence]:
        data, shown = self.fit.data_summary(), self.shown
        yield Sentence("extent", f"We analysed {extent(self.fit, shown)}.")
        if data.ages[0] == 0:
            origin = "Throughout, age means years since the time origin of the data, whether that is birth or entry."
            yield Sentence("origin", origin)
        aside, nouns = data.people_set_aside, ("person", "people")
        if data.people is None:
            aside, nouns = data.rows_set_aside, ("row", "rows")
        if aside:
            reasons = series(f"{shown.counted(n, *nouns)} ({reason(why)})" for why, n in aside.items())
            yield Sentence("excluded", f"We excluded {reasons}.")
        rows = sum(data.rows_set_aside.values())
        if data.people is not None and rows > sum(aside.values()) and not shown:  # a total could reveal its parts
            yield Sentence("records", f"In all, {counted(rows, 'record')} did not enter the analysis.")
        if data.missing:
            lost = "Follow-up time with a missing covariate was excluded only from the models that used that covariate."
            yield Sentence("missing", lost)
        if len(data.first_seen) > 1:
            states = (f"{quoted(state)} for {shown.counted(n, *nouns)}" for state, n in data.first_seen.items())
            yield Sentence("entry", f"The state at entry was {series(states)}.")
        if data.is_panel:
            seen = shown.counted(data.rows, "observation", "observations")
            yield Sentence("visits", f"States were observed only at visits, with {seen} in all, deaths included.")

    def _data_notes(self) -> list[Sentence]:
        data = self.fit.data_summary()
        return _worded([note for note in data.notes if note != data.clock], self.shown)  # which is no method

    def _states(self) -> Sentence:
        return Sentence("states", _model(self.fit.states, self.fit.living, self.fit.transitions))

    def _estimation(self) -> Iterator[Sentence]:
        fit, data = self.fit, self.fit.data_summary()
        if data.people is not None and not data.is_panel and data.ages[0] > 0:
            yield Sentence("at risk", _AT_RISK)
        yield from _worded(fit.description.notes, self.shown)
        if len(fit.coefficients()):
            n, errors = fit.description.imputations, fit.description.errors
            pooled = f", and pooled over {n} imputations by Rubin's rules (Rubin, 1987)" if n > 1 else ""
            yield Sentence("errors", f"Standard errors of the coefficients were {errors}{pooled}.")

    def _table(self) -> Iterator[Sentence]:
        yield from _life_tables(self.results, self.shown)
        for why, n in self.fit.failed_replicates.items():
            yield Sentence("failed", f"We left out {counted(n, 'replicate')}, in which {Paper(self.shown).say(why)}.")

    def _software(self) -> str:
        made_with = self.fit.description.software
        if self.fit.description.has_data:
            return f"We used {made_with}."
        return f"The fit was read from a file. It was made with {made_with}, and its tables with {software()}."


def given_paragraphs(results: ReportedResults, given: str, files: Iterable[str]) -> list[str]:
    """The methods of a table from given figures."""
    table, named = results.table, series(f"“{name}”" for name in dict.fromkeys(files))
    model = _model(table.states, table.living, table.description.transitions)
    return [
        f"{model} We took the {given} as given in {named}, and fitted no model.",
        " ".join([*_texts(_life_tables(results, Suppression())), *_comparisons(results)]),
        f"We used {software()}.",
    ]


def _texts(sentences: Iterable[Sentence]) -> list[str]:
    return [sentence.text for sentence in sentences]


def _worded(notes: Iterable[str], shown: Suppression) -> list[Sentence]:
    paper = Paper(shown)
    return [Sentence(_subject(note), text) for note in paper.merged(notes) if (text := paper.say(note))]


def _subject(note: str) -> Hashable:
    """A note's code and the names that it is about, since a rule for one variable does not replace that for another."""
    if not isinstance(note, Note):
        return note
    return note.code, *(x for x in note.values.values() if isinstance(x, Fact) and x.type in _NAMES)


def _clauses(done: Sequence[str]) -> str:
    """Like `series`, with a comma before the last, since a clause may hold an "and" of its own."""
    return f"{', '.join(done[:-1])}, and {done[-1]}" if done[1:] else done[0]


def _model(states: Sequence[State], living: Sequence[State], transitions: Sequence[Transition]) -> str:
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


def _life_tables(results: ReportedResults, shown: Suppression) -> Iterator[Sentence]:
    table = results.table
    profiles = ""
    if table.profiles.shape[1]:
        profiles = f" for {counted(len(table.profiles), 'profile')} defined by {series(map(in_text, table.profiles))}"
    built = f"From the transition {results.inputs} we built multistate life tables (Schoen, 1988){profiles}."
    yield Sentence("tables", built)
    yield from _worded(table.assumptions, shown)
    if not table.description.has_intervals:
        yield Sentence("no intervals", "No intervals were computed for the life tables.")


def _comparisons(results: ReportedResults) -> Iterator[str]:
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
    if results.reference_population is not None:
        yield f"In the decomposition, the {POPULATIONS}"


def cited_in(text: str) -> list[str]:
    """As in any paper, the references are the works whose citations stand in the text."""
    return [work for citation, work in _WORKS.items() if f"({citation})" in text]
