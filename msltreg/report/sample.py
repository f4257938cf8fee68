"""The tables of who was observed, what happened to them, and how their rates differ."""

import math

from msltreg.model.fit import Fit
from msltreg.report.document import Block, Table
from msltreg.wording.text import Number, capital, count, label, move, p_value, ratio, ratio_title


def included(fit: Fit) -> Table:
    data = fit.data_summary()
    rows = "Rows of counts" if data.people is None else "Spells"
    if data.is_panel:
        rows = "Observations, deaths included"
    totals = {} if data.people is None else {"People": count(data.people)}
    totals |= {rows: count(data.rows), "Person-years": Number(data.person_years)}
    totals |= {"Youngest age": Number(data.ages[0], 1), "Oldest age": Number(data.ages[1], 1)}
    totals |= {"Times that a person had two events at one age": count(data.ties)} if data.ties else {}
    groups = {
        "Included": totals,
        "People by state when first seen": {label(state): count(n) for state, n in data.first_seen.items()},
        "People set aside": {capital(why): count(n) for why, n in data.people_set_aside.items()},
        "Rows set aside, alone or with their person": {
            capital(why): count(n) for why, n in data.rows_set_aside.items()
        },
    }
    any_aside = data.people_set_aside or data.rows_set_aside or data.missing
    notes = data.missing_notes() if any_aside else ["Nothing was set aside."]
    return Table(
        "Sample",
        "Who was included, and who was set aside.",
        ["", "Number"],
        [item for items in groups.values() for item in items.items()],
        1,
        [heading for heading, items in groups.items() for _ in items],
        " ".join([*notes, *_count_notes(fit), *data.notes]),
    )


def events(fit: Fit) -> Table:
    data = fit.data_summary()
    transitions = dict.fromkeys([*fit.transitions, *data.moves])
    what = "Changes seen" if data.is_panel else "Events"
    header = ["Transition", what, "Person-years", "Per 1,000 person-years"]
    notes = _count_notes(fit)
    if data.is_panel:
        header.pop()  # changes between visits over those years would pass for incidence, which they are not
        notes.append("Changes are between consecutive known states, and a gap’s years go to the state at its start.")
    if len(transitions) > len(fit.transitions):
        notes.append("† Not a direct move in the model.")
    rows = []
    for transition in transitions:
        years, moves = data.at_risk(transition)
        name = move(transition) if transition in fit.transitions else f"{move(transition)} †"
        rate = Number(1000 * moves / years if years else math.nan, 1)
        rows.append([name, count(moves), Number(years), rate][: len(header)])
    return Table("Events", f"{what} and person-years at risk.", header, rows, 1, note=" ".join(notes))


def _count_notes(fit: Fit) -> list[str]:
    notes = ["Counts are unweighted."] if fit.description.is_weighted else []
    if fit.description.imputations > 1:
        notes.append("Counts are those of the first imputation.")
    return notes


def coefficients(fit: Fit, level: float) -> list[Block]:
    """The ratios that can be read alone, and then every coefficient."""
    terms = fit.ratios(level=level)
    errors = f"Standard errors are {fit.description.errors}."
    if terms.empty:
        return ["The rates were given, so no coefficients were estimated."]
    rows = [[x.name, Number(x.estimate, 4), Number(x.se, 4)] for x in terms.itertuples()]
    header = ["Term", "Estimate", "Standard error"]
    caption = "All coefficients, on the log scale."
    complete = Table("Coefficients", caption, header, rows, 1, list(terms["heading"]), errors, folded=True)
    readable = terms[terms["is_readable"]]
    if readable.empty:
        return ["The model has no term whose ratio can be read alone.", complete]
    title = capital(ratio_title(readable["kind"]))
    mixed = readable["kind"].nunique() > 1
    ratios = Table(
        "Ratios",
        f"{title}s of each transition.",
        ["Term", f"{'Ratio' if mixed else title} ({100 * level:g}% CI)", "p"],
        [[x.name, ratio(x.ratio, x.lower, x.upper), p_value(x.p)] for x in readable.itertuples()],
        1,
        [f"{x.heading} ({x.kind}s)" if mixed else x.heading for x in readable.itertuples()],
        f"The ratio of a numeric term is per unit, and that of age per year. {errors} Intercepts and the pieces of "
        "curves are listed with all coefficients.",
    )
    return [ratios, complete]
