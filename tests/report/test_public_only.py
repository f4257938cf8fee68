"""Reports and plots use only what a user could, and the attributes that make this possible."""

import ast
from dataclasses import asdict

import pandas as pd
import pytest

import msltreg as ms
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.report.examples import AGES, ROOT, histories, lives, smoking

pytestmark = only_warnings(EXTRAPOLATED, OPEN_INTERVAL)

SOURCES = [path for name in ("report", "plot", "wording") for path in sorted((ROOT / "msltreg" / name).rglob("*.py"))]
OWN = ("msltreg._core", "msltreg.report", "msltreg.plot", "msltreg.wording", "msltreg.version")
ARGUMENTS = {"Data", "Ages", "one_age", "matching"}  # these only type or check what the user gave
# These name, or take apart, what a fit's description and its checks hold.
OF_RECORDS = {"Uncheckable", "Coefficient", "MEANING", "row_name", "term_names", "with_group", "parse_formula"}
OF_RECORDS |= {"says_its_unit", "column_of", "function_of", "parse"}


def nodes(path, kind):
    return [node for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))) if isinstance(node, kind)]


def is_own(attribute, path):
    """Whether the module's own class has it, so that one report may read it from another."""
    source = path.read_text(encoding="utf-8")
    return f"self.{attribute} =" in source or f"def {attribute}(self" in source


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_nothing_private_is_read_or_imported(path):
    private = [
        ast.unparse(node)
        for node in nodes(path, ast.Attribute)
        if node.attr.startswith("_")
        and not node.attr.endswith("__")
        and ast.unparse(node.value) not in ("self", "cls", "super()")
        and not (ast.unparse(node.value) == "other" and is_own(node.attr, path))
    ]
    assert private == []
    imports = [node for node in nodes(path, ast.ImportFrom) if node.module.startswith("msltreg")]
    imported = {name.name for node in imports if not node.module.startswith(OWN) for name in node.names}
    assert imported - ARGUMENTS - OF_RECORDS <= set(ms.__all__)


def test_a_table_describes_itself():
    table = smoking()[0].life_table(ms.grid(smoker=[0, 1]), ages=AGES, closure="truncate", level=0.9, radix="ill")
    described = asdict(table.contrast({"smoker": 0}, kind="ratio").tests().for_initial("ill").description)
    assert "ill" in described.pop("cohort")
    assert described == {
        "standard": None,
        "transitions": smoking()[0].transitions,
        "built_from": "rates",
        "closure": "truncate",
        "has_intervals": True,
        "level": 0.9,
        "contrasts": (({"smoker": 0}, "ratio"),),
        "output": "tests",
        "initial": "ill",
    }
    assert table.contrast({"smoker": 0}).is_view_of(table)
    assert not table.is_view_of(smoking()[1])


def test_a_fit_describes_itself():
    fit, table = smoking()
    described = asdict(fit.description)
    assert list(described.pop("coefficients")) == list(fit.params.index)
    assert set(described.pop("hazards")) == set(fit.transitions)
    assert ms.__version__ in described.pop("software")
    assert described.pop("variables") == {"sex": ("F", "M"), "smoker": (0, 1), "weight": None}
    assert described == {"notes": (), "errors": "model-based", "is_weighted": False, "imputations": 1, "has_data": True}
    assert fit.is_source_of(table)
    assert not ms.MultistateModel(histories(lives(seed=2)), "age + smoker").fit().is_source_of(table)


def test_a_view_for_one_initial_state_lists_its_rows_only():
    fit, table = smoking()
    view = table.for_initial("ill")
    pd.testing.assert_frame_equal(view.share(), table.share().query("initial == 'ill'").reset_index(drop=True))
    assert "initial" in repr(view)
    for misuse in (view.prevalence, view.to_frame, lambda: view.for_initial("all"), lambda: ms.Report(fit, view)):
        with pytest.raises(ms.ModelError):
            misuse()
