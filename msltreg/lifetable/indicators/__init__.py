"""The indicators of a life table. Start at `kernels`, the array functions that most of them are.

`base` and `entering` hold the methods that `LifeTable` inherits. The other modules each work out one larger indicator.
The names here are those that the evaluator and the checks need.
"""

from msltreg.lifetable.indicators.kernels import (
    BandNumbers,
    alive_at_each_age,
    alive_at_start,
    chance_of_being_there,
    describes,
    first_entry_risk,
    limited,
    moves,
    occupancy,
    person_years,
    with_total,
    years,
)

__all__ = [
    "BandNumbers",
    "alive_at_each_age",
    "alive_at_start",
    "chance_of_being_there",
    "describes",
    "first_entry_risk",
    "limited",
    "moves",
    "occupancy",
    "person_years",
    "with_total",
    "years",
]
