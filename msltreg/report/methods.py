"""The methods paragraph, from what the fit and the table record of themselves."""

from collections.abc import Iterator

from msltreg._core.errors import counted
from msltreg.model.fit import Fit
from msltreg.report.results import ReportedResults
from msltreg.version import software
from msltreg.wording.tables import contrast_words
from msltreg.wording.text import label, move, series


def extent(fit: Fit) -> str:
    """The size of the data, as a phrase."""
    data = fit.data_summary()
    size = counted(data.rows, "row") + " of counts" if data.people is None else counted(data.people, "person", "people")
    return f"{size} with {data.person_years:,.0f} person-years {data.span}"


def methods(fit: Fit, results: ReportedResults) -> str:
    described = fit.description
    sentences = [*_data(fit), *_model(fit), *described.notes]
    if len(fit.coefficients()):
        pooled = f", pooled over {described.imputations} imputations by Rubin's rules"
        sentences.append(
            f"Standard errors of the coefficients are {described.errors}{pooled if described.imputations > 1 else ''}."
        )
    sentences += _table(results)
    sentences += [f"We left out {counted(n, 'replicate')}, in which {why}." for why, n in fit.failed_replicates.items()]
    return " ".join([*sentences, _software(fit)])


def _data(fit: Fit) -> Iterator[str]:
    data = fit.data_summary()
    yield f"We analysed {extent(fit)}."
    if data.ages[0] == 0:
        yield "Throughout, age means years on the data's own clock, which starts at 0, whether at birth or at entry."
    aside, nouns = (
        (data.rows_set_aside, ("row", "rows")) if data.people is None else (data.people_set_aside, ("person", "people"))
    )
    if aside:
        yield f"We set aside {series(f'{counted(n, *nouns)} ({why})' for why, n in aside.items())}."
    rows = sum(data.rows_set_aside.values())
    if data.people is not None and rows > sum(aside.values()):
        yield f"In all, {counted(rows, 'row')} of the data did not enter the analysis."
    if data.missing:
        yield "Time at risk was left out only of the regressions that needed a value which was missing at its start."
        yield from data.missing_notes()
    if len(data.first_seen) > 1:
        states = series(f"{label(state)} for {counted(n, 'person', 'people')}" for state, n in data.first_seen.items())
        yield f"The state when first seen was {states}."
    if data.is_panel:
        yield f"Their states were seen only at visits; there are {counted(data.rows, 'observation')}, deaths included."
    yield from (note for note in data.notes if note != data.clock)  # how a file is laid out is no method


def _model(fit: Fit) -> Iterator[str]:
    absorbing = fit.states[len(fit.living) :]
    ending = f"{series(map(label, absorbing))} as absorbing" if absorbing else "no absorbing state"
    yield f"The multistate model has the states {series(map(label, fit.states))}, with {ending}."
    alike: dict[str, list[str]] = {}
    for transition, description in fit.description.hazards.items():
        alike.setdefault(description, []).append(move(transition))
    for description, moves in alike.items():
        subject = f"Each of the transitions {series(moves)}" if len(moves) > 1 else f"The transition {moves[0]}"
        yield f"{subject} was modelled as follows: {description}."


def _table(results: ReportedResults) -> Iterator[str]:
    table = results.table
    profiles = (
        f" for {counted(len(table.profiles), 'profile')} of {series(map(label, table.profiles))}"
        if table.profiles.shape[1]
        else ""
    )
    yield f"From the model's {results.inputs} we built multistate life tables{profiles}."
    yield from table.assumptions
    if not table.description.has_intervals:
        yield "No intervals were computed for the life tables."
    if results.contrasts:
        within = ", taken within each draw" if table.description.has_intervals else ""
        yield f"Profiles are compared by {series(f'the {contrast_words(view)}' for view in results.contrasts)}{within}."
    if results.references and results.split == "shapley":
        yield "Differences were divided among the transitions by the Shapley split, over every order of replacement."
    elif results.references:
        yield "Differences were divided among the transitions by stepwise replacement, averaged over both directions."


def _software(fit: Fit) -> str:
    if fit.description.has_data:
        return f"The analysis used {fit.description.software}."
    return (
        f"The fit was read from a file. It was made with {fit.description.software}, and its tables with {software()}."
    )
