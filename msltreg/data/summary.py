"""Who is in the data, and what was set aside."""

from dataclasses import dataclass, field
from html import escape

import pandas as pd

from msltreg._core import fact
from msltreg._core.notes import Note
from msltreg._core.states import State, Transition, arrow


@dataclass(frozen=True, repr=False)
class DataSummary:
    """Counts that describe a data set. They are unweighted, and hold nothing about any one person.

    Attributes
    ----------
    shape : str
        "onsets", "events", "spells", "changes", "panel", "wide_panel" or "counts".
    people : int or None
        The people included. None for counts, which do not say.
    rows : int
        The cleaned spells, visits or rows of counts.
    person_years : float
        The years observed.
    ages : tuple of float
        The youngest and oldest ages observed.
    years : dict
        Person-years by living state. In a panel, a gap between visits goes to the state last known.
    moves : dict
        The number of each transition. In a panel, changes between consecutive known states.
    first_seen : dict
        People by their state when first seen.
    prevalent : int
        People first seen in a state other than "healthy" (onsets) or the earliest in life (other shapes), which is the
        state that leads to most others or, where people can recover, the one with the lowest crude death rate.
    ties : int
        Times that a person had two events at one age.
    people_set_aside : dict
        People left out altogether, by reason.
    rows_set_aside : dict
        Rows left out, by reason, whether alone or with their person.
    notes : tuple of str
        How the clock was read, renamed columns and other rules applied, as sentences.
    missing : dict
        In a fit, the people, person-years and events that a transition's regression set aside for lack of a variable,
        by `(variable, transition)`. Those set aside altogether are among them.
    analysed : dict
        The person-years and events that each of those transitions kept.
    clock : str
        The one of the notes that says how the times were read.
    labels : dict
        The variable labels of a Stata, SPSS or SAS file, which a report uses unless it is given others.
    """

    shape: str
    people: int | None
    rows: int
    person_years: float
    ages: tuple[float, float]
    years: dict[State, float]
    moves: dict[Transition, float]
    first_seen: dict[State, int]
    prevalent: int
    ties: int
    people_set_aside: dict[str, int]
    rows_set_aside: dict[str, int]
    notes: tuple[str, ...]
    missing: dict[tuple[str, Transition], tuple[int, float, float]] = field(default_factory=dict)
    analysed: dict[Transition, tuple[float, float]] = field(default_factory=dict)
    clock: str = ""
    labels: dict[str, str] = field(default_factory=dict)

    @property
    def is_panel(self) -> bool:
        """Whether states were seen only at visits."""
        return "panel" in self.shape

    def at_risk(self, transition: Transition) -> tuple[float, float]:
        """The person-years and events behind a transition's rate.

        Parameters
        ----------
        transition : tuple
            The transition, as a pair of states.

        Returns
        -------
        tuple of float
            The person-years at risk and the number of events.
        """
        return self.analysed.get(transition, (self.years.get(transition[0], 0), self.moves.get(transition, 0)))

    @property
    def span(self) -> str:
        """The ages observed, as a phrase. A clock from 0 may count from entry, so its times are not called ages."""
        first, last = self.ages
        return f"at ages {first:.0f} to {last:.0f}" if first else f"from time 0 to {last:.3g} years"

    def missing_notes(self) -> list[str]:
        """What `missing` counts, as sentences.

        Returns
        -------
        list of str
            The sentences, of which there may be none.
        """
        who = ("row", "rows") if self.people is None else ("person", "people")
        return [
            Note(
                "time_lacking_covariate",
                "For {move}, {years:,.0f} person-years of {people}, with {events}, lack {name} and are set aside.",
                move=fact.move(transition),
                years=years,
                people=fact.count(people, *who),
                events=fact.count(round(events), "change" if self.is_panel else "event"),
                name=fact.variable(name),
            )
            for (name, transition), (people, years, events) in self.missing.items()
        ]

    def observation_notes(self) -> list[str]:
        """What the design means for the analysis, as sentences.

        Returns
        -------
        list of str
            The sentences, of which there may be none.
        """
        notes: list[str] = []
        if self.people is not None and self.ages[0]:
            note = Note(
                "left_truncation", "People are at risk only from their age at entry, which allows for left truncation."
            )
            notes.append(note)
        if self.is_panel:
            note = Note(
                "interval_censoring",
                "States are seen only at visits, so transitions between visits are interval-censored.",
            )
            notes.append(note)
        return notes

    def _sections(self) -> dict[str, dict[str, float]]:
        totals = {"rows": self.rows, "person-years": self.person_years}
        totals |= {"youngest age": self.ages[0], "oldest age": self.ages[1]}
        if self.people is not None:
            totals = {"people": self.people, **totals, "prevalent cases": self.prevalent, "ties": self.ties}
        sections: dict[str, dict[str, float]] = {
            "Included": totals,
            "People by state when first seen": {str(state): n for state, n in self.first_seen.items()},
            "Person-years by state": {str(state): years for state, years in self.years.items()},
            "Transitions": {arrow(transition): n for transition, n in self.moves.items()},
            "People set aside": {str(reason): n for reason, n in self.people_set_aside.items()},
            "Rows set aside": {str(reason): n for reason, n in self.rows_set_aside.items()},
        }
        for (name, transition), (people, years, events) in self.missing.items():
            counts = {"rows" if self.people is None else "people": people, "person-years": years}
            counts["events"] = int(events) if events.is_integer() else events
            sections[f"Set aside from {arrow(transition)} for missing {name}"] = counts
        return {title: items for title, items in sections.items() if items}

    def to_frame(self) -> pd.DataFrame:
        """List the counts as a frame.

        Returns
        -------
        DataFrame
            One row for each count, with the columns `section`, `item` and `value`.
        """
        rows = [(title, *item) for title, items in self._sections().items() for item in items.items()]
        return pd.DataFrame(rows, columns=["section", "item", "value"])

    def __repr__(self) -> str:
        sections = self._sections()
        width = max(len(item) for items in sections.values() for item in items)
        lines = [f"Data: {self.shape.replace('_', ' ')}"]
        for title, items in sections.items():
            lines += [title, *(f"  {item:<{width}} {_shown(value):>12}" for item, value in items.items())]
        return "\n".join([*lines, *self.observation_notes(), *self.notes])

    def _repr_html_(self) -> str:
        rows = []
        for title, items in self._sections().items():
            rows.append(f'<tr><th colspan="2" style="text-align:left">{title}</th></tr>')
            rows += [
                f'<tr><td style="text-align:left">{escape(item)}</td><td>{_shown(value)}</td></tr>'
                for item, value in items.items()
            ]
        notes = [*self.observation_notes(), *self.notes]
        return f"<table>{''.join(rows)}</table>" + "".join(f"<p>{escape(note)}</p>" for note in notes)


def _shown(value: float) -> str:
    return f"{value:,}" if isinstance(value, int) else f"{value:,.1f}"
