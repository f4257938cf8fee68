"""The module paths that the pages of 0.1.0 named still lead to the same objects."""

from importlib import import_module
from operator import attrgetter

import pytest

import msltreg as ms
from msltreg.classic.birth_death import BirthDeathTable
from msltreg.classic.turnover import TurnoverTable

PATHS = {
    "errors": [ms.DataError, ms.ModelError, ms.MsltWarning],
    "lifetable.turnover": [TurnoverTable],
    "lifetable.birth_death": [BirthDeathTable],
    "report.plot": [getattr(ms.plot, name) for name in ms.plot.__all__],
}


@pytest.mark.parametrize("path", PATHS)
def test_an_earlier_path_is_imported_and_is_then_an_attribute(path):
    module = import_module(f"msltreg.{path}")
    assert attrgetter(path)(ms) is module
    assert [getattr(module, held.__name__) for held in PATHS[path]] == PATHS[path]
