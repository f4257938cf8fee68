"""The tables of who was observed, what happened to them, and how their rates differ."""

import math

from msltreg.data.summary import DataSummary
from msltreg.model.fit import Fit
from msltreg.report.document import Block, Row, Table
from msltreg.report.effects import effects, ratio_title
from msltreg.report.text import Number, capital, count, label, move, p_value, ratio


def is_panel(data: DataSummary) -> bool:
    return "panel" in data.shape


def included(fit: Fit) -> Table:
    data = fit.data_summary()
    rows = "Observations, deaths included" if is_panel(data) else "Rows of counts" if data.people is None else "Spells"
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
    notes = ["Nothing was set aside."] * (not data.people_set_aside and not data.rows_set_aside and not data.missing)
    notes += data._missing_sentences()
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
    data, rows = fit.data_summary(), list[Row]()
    transitions = dict.fromkeys([*fit.transitions, *data.moves])
    has_rates = not is_panel(
        data
    )  # changes between visits over those years would pass for incidence, which they are not
    for transition in transitions:
        years, moves = data._at_risk(transition)
        name = move(transition) + " †" * (transition not in fit.transitions)
        rate = Number(1000 * moves / years if years else math.nan, 1)
        rows.append([name, count(moves), Number(years), *[rate] * has_rates])
    what, notes = "Changes seen" if is_panel(data) else "Events", _count_notes(fit)
    if is_panel(data):
        notes.append("Changes are between consecutive known states, and a gap’s years go to the state at its start.")
    if len(transitions) > len(fit.transitions):
        notes.append("† Not a direct move in the model.")
    header = ["Transition", what, "Person-years", *["Per 1,000 person-years"] * has_rates]
    return Table("Events", f"{what} and person-years at risk.", header, rows, 1, note=" ".join(notes))


def _count_notes(fit: Fit) -> list[str]:
    weighted, imputed = fit._fitted.is_weighted, len(fit._fitted_models) > 1
    return ["Counts are unweighted."] * weighted + ["Counts are those of the first imputation."] * imputed


def coefficients(fit: Fit, level: float) -> list[Block]:
    """The ratios that can be read alone, and then every coefficient."""
    every, errors = effects(fit, level), f"Standard errors are {fit._fitted.error_words}."
    if every.empty:
        return ["The rates were given, so no coefficients were estimated."]
    rows = [[x.name, Number(x.estimate, 4), Number(x.se, 4)] for x in every.itertuples()]
    header, headings = ["Term", "Estimate", "Standard error"], list(every["heading"])
    caption = "All coefficients, on the log scale."
    complete = Table("Coefficients", caption, header, rows, 1, headings, errors, folded=True)
    if (readable := every[every["is_readable"]]).empty:
        return ["The model has no term whose ratio can be read alone.", complete]
    title, mixed = capital(ratio_title(readable)), readable["kind"].nunique() > 1
    ratios = Table(
        "Ratios",
        f"{title}s of each transition.",
        ["Term", f"{'Ratio' if mixed else title} ({100 * level:g}% CI)", "p"],
        [[x.name, ratio(x.ratio, x.lower, x.upper), p_value(x.p)] for x in readable.itertuples()],
        1,
        [x.heading + f" ({x.kind}s)" * mixed for x in readable.itertuples()],
        f"The ratio of a numeric term is per unit, and that of age per year. {errors} Intercepts and the pieces of "
        "curves are listed with all coefficients.",
    )
    return [ratios, complete]
