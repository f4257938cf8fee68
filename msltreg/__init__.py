"""Multistate life tables from regression."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from msltreg import empirical, examples, simulation
from msltreg._core import errors
from msltreg._core.by_age import born_in, by_age
from msltreg._core.errors import DataError, ModelError, MsltWarning
from msltreg.classic import birth_death, turnover
from msltreg.classic.birth_death import birth_death_table
from msltreg.classic.sullivan import sullivan
from msltreg.classic.turnover import turnover_table
from msltreg.data.counts import Counts
from msltreg.data.histories import Histories
from msltreg.data.panel import Panel
from msltreg.data.summary import DataSummary
from msltreg.families.apportioned import Apportioned
from msltreg.families.cox.family import Cox
from msltreg.families.known import Known
from msltreg.families.logit.family import Logit
from msltreg.families.panel.markov import Markov
from msltreg.families.poisson.family import Poisson
from msltreg.families.prevalence import Prevalence
from msltreg.files import read_table
from msltreg.inference.survey import Survey
from msltreg.lifetable.markov.mean_duration import MeanDuration
from msltreg.lifetable.profiles import grid
from msltreg.lifetable.table import LifeTable
from msltreg.model.fit import Fit, load
from msltreg.model.model import MultistateModel
from msltreg.model.simulate import simulate
from msltreg.rates.rates import Rates
from msltreg.report.report import Report
from msltreg.version import __version__

if TYPE_CHECKING:
    from msltreg import plot

__all__ = [
    "Apportioned",
    "Counts",
    "Cox",
    "DataError",
    "DataSummary",
    "Fit",
    "Histories",
    "Known",
    "LifeTable",
    "Logit",
    "Markov",
    "MeanDuration",
    "ModelError",
    "MsltWarning",
    "MultistateModel",
    "Panel",
    "Poisson",
    "Prevalence",
    "Rates",
    "Report",
    "Survey",
    "__version__",
    "birth_death_table",
    "born_in",
    "by_age",
    "empirical",
    "examples",
    "grid",
    "load",
    "plot",
    "read_table",
    "simulate",
    "simulation",
    "sullivan",
    "turnover_table",
]

# Programs written for 0.1.0 import these modules from where they were then.
for _old, _module in {"errors": errors, "lifetable.turnover": turnover, "lifetable.birth_death": birth_death}.items():
    _parent, _, _name = f"msltreg.{_old}".rpartition(".")
    sys.modules[f"msltreg.{_old}"] = _module
    setattr(sys.modules[_parent], _name, _module)


def __getattr__(name: str) -> Any:
    """`ms.plot` loads matplotlib, so it waits until it is used."""
    if name == "plot":
        return import_module("msltreg.plot")
    raise AttributeError(f"module 'msltreg' has no attribute {name!r}")
