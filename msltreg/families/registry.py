"""The families that models, saved fits and study files know. A new one is its module and one `register` here."""

from msltreg._core.stored import StoredAs
from msltreg.data.records import Records, Spells, Tallies, Visits
from msltreg.families.apportioned import Apportioned
from msltreg.families.base import Family
from msltreg.families.cox.family import Cox
from msltreg.families.known import Known
from msltreg.families.logit.family import Logit
from msltreg.families.panel.markov import Markov
from msltreg.families.poisson.family import Poisson

FAMILIES: dict[str, type[Family]] = {}  # by the name that a study file gives each
STORED: dict[str, tuple[StoredAs, ...]] = {}  # by the same name: the records that it adds to the saved format
_DEFAULTS: dict[type[Records], type[Family]] = {}


def register(name: str, family: type[Family], *stored: StoredAs, default_for: tuple[type[Records], ...] = ()) -> None:
    """`stored` says how its predictor is saved, unless the saved format's layout has that already."""
    if name in FAMILIES:
        raise ValueError(f"There is already a family named {name!r}.")
    FAMILIES[name] = family
    STORED[name] = stored
    _DEFAULTS.update(dict.fromkeys(default_for, family))


def default_family(records: Records) -> type[Family]:
    """The family that a bare formula means on these data."""
    return next(family for kind, family in _DEFAULTS.items() if isinstance(records, kind))


register("poisson", Poisson, default_for=(Spells, Tallies))
register("cox", Cox)
register("logit", Logit)
register("markov", Markov, default_for=(Visits,))
register("known", Known)
register("apportioned", Apportioned)
