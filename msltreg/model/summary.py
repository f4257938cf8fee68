"""A fit in words and tables, for the terminal and for notebooks."""

from collections.abc import Iterator, Sequence
from html import escape

import numpy as np
import pandas as pd

from msltreg._core.errors import counted
from msltreg._core.states import arrow
from msltreg.families.base import NO_LIKELIHOOD, POISSON_LIKELIHOOD
from msltreg.model.estimates.coefficients import coefficient_frame
from msltreg.model.fitted import FittedModel


class FitSummary(str):
    """Text that a notebook shows as tables."""

    html: str

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self.html


def format_p(p: float) -> str:
    if np.isnan(p):
        return ""
    return "<0.001" if p < 0.001 else f"{p:.3f}"


def format_number(value: float, digits: int = 3) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.{digits}f}" if value == 0 or 10**-digits * 5 <= abs(value) < 1e5 else f"{value:.2e}"


def summarise(models: Sequence[FittedModel]) -> FitSummary:
    opening, closing = _opening(models), _closing(models)
    text, html = [*opening], [f"<p>{escape(' '.join(opening))}</p>"]
    for title, description, table in _sections(models[0], coefficient_frame(models, 0.95)):
        text += ["", title, f"  {description}"] if description else ["", title]
        html.append(f"<p><strong>{escape(title)}</strong><br>{escape(description)}</p>")
        if len(table):
            text += [f"  {line}".rstrip() for line in table.to_string(index_names=False).splitlines()]
            html.append(table.to_html(index_names=False))
    summary = FitSummary("\n".join([*text, "", *closing]))
    summary.html = "".join([*html, f"<p>{escape(' '.join(closing))}</p>"])
    return summary


def _opening(models: Sequence[FittedModel]) -> list[str]:
    data = models[0].data
    size = counted(data.rows, "row") + " of counts" if data.people is None else counted(data.people, "person", "people")
    lines = [f"Multistate model of {size}, {data.person_years:,.0f} person-years {data.span}."]
    aside = data.people_set_aside if data.people is not None else data.rows_set_aside
    lines += [f"Set aside: {count:,} ({reason})." for reason, count in aside.items()]
    lines += [*data.missing_notes(), *data.observation_notes()]
    if len(models) > 1:
        lines.append(f"Pooled over {len(models)} imputations; counts are the first's.")
    return lines


def _closing(models: Sequence[FittedModel]) -> list[str]:
    first = models[0]
    lines = [
        f"Standard errors are {first.error_words}. A ratio is exp(estimate): a hazard ratio, or under a logit an odds "
        "ratio."
    ]
    if any(len(at) and one.likelihood in (POISSON_LIKELIHOOD, NO_LIKELIHOOD) for one, at in first.predictors):
        lines.insert(0, "Poisson regression in bands is a piecewise exponential model: rates are constant in a band.")
    if len(models) == 1 and first.has_likelihood:
        kind = "Weighted log-likelihood" if first.is_weighted else "Log-likelihood"
        lines.append(f"{kind} {first.loglik:,.2f} with {first.n_parameters:.4g} parameters; AIC {aic(first):,.2f}.")
    if first.draws.rule.has_intervals:
        lines.append(f"Life tables take their confidence intervals from {first.draws.rule.method}.")
    failures = [
        f"Replicates left out: {n:,}, in which {why}." for one in models for why, n in one.draws.failures.items()
    ]
    return [*lines, *failures, *first.notes]


def aic(fitted: FittedModel) -> float:
    return 2 * (fitted.n_parameters - fitted.loglik)


def _sections(fitted: FittedModel, frame: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each transition's title, its model in words, and its table of text."""
    pairs = [c.transition for c in fitted.coefficients]
    is_intercept = np.array([c.kind == "intercept" for c in fitted.coefficients], dtype=bool)
    descriptions = {t: predictor.describe(t) for predictor, _ in fitted.predictors for t in predictor.transitions}
    for transition in dict.fromkeys([*fitted.space.transitions, *pairs]):
        title = arrow(transition)
        if transition in descriptions:
            years, events = fitted.data.at_risk(transition)
            what = "changes seen" if fitted.data.is_panel else "events"
            title += f": {events:,.10g} {what} in {years:,.0f} person-years"
        chosen = np.array([pair == transition for pair in pairs], dtype=bool)
        table = _table(frame[chosen])
        table.loc[is_intercept[chosen], ["ratio", "95% limits", "p"]] = ""  # it compares nothing
        yield title, descriptions.get(transition, ""), table


def _table(rows: pd.DataFrame) -> pd.DataFrame:
    limits = [
        f"{format_number(a)} to {format_number(b)}" if np.isfinite(a) else ""
        for a, b in zip(rows["lower"], rows["upper"], strict=True)
    ]
    return pd.DataFrame(
        {
            "estimate": [format_number(x, 4) for x in rows["estimate"]],
            "se": [format_number(x, 4) for x in rows["se"]],
            "ratio": list(map(format_number, rows["ratio"])),
            "95% limits": limits,
            "p": list(map(format_p, rows["p"])),
        },
        index=list(rows["term"]),
    )
