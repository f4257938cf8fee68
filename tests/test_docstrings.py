"""The public docstrings follow numpydoc, agree with their signatures and the references, and their examples run."""

import doctest
import inspect
import re
import warnings
from pathlib import Path

import pytest

import msltreg as ms
from msltreg.classic.birth_death import BirthDeathTable
from msltreg.classic.turnover import TurnoverTable
from tests.public_classes import MADE_BY_US

REFERENCES = Path(__file__).parents[1] / "docs" / "references.md"
MAIN_CALLS = """
    Histories.from_onsets Histories.from_events Histories.from_spells Histories.from_changes Histories.from_mstate
    Histories.from_biograph Panel.from_long Panel.from_wide Counts.from_frame read_table MultistateModel Poisson Cox
    Markov Logit Known Apportioned Prevalence Fit.bootstrap Fit.life_table Fit.project LifeTable.expectancy
    LifeTable.contrast LifeTable.decompose LifeTable.lifetime_risk Rates.calibrate Report sullivan
"""


def methods(name, cls):
    for member in sorted(set(dir(cls)) - set(dir(Exception))):
        if not member.startswith("_") and inspect.isroutine(value := getattr(cls, member)) and callable(value):
            yield f"{name}.{member}", value


def callables(module, prefix=""):
    for name in module.__all__:
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from callables(value, f"{prefix}{name}.")
        elif callable(value):
            yield prefix + name, value
            if inspect.isclass(value):
                yield from methods(prefix + name, value)


PUBLIC = dict([*callables(ms), *methods("TurnoverTable", TurnoverTable), *methods("BirthDeathTable", BirthDeathTable)])
CALLED_BY_USERS = [
    name
    for name, value in PUBLIC.items()
    if value not in MADE_BY_US and not (inspect.isclass(value) and issubclass(value, Exception))
]


def sections(name):
    _, *parts = re.split(r"^(\w[\w ]*)\n-{4,}\n", inspect.getdoc(PUBLIC[name]), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def one_name_for_each_docstring(section):
    """Inherited methods are reached under several names."""
    return list({sections(name)[section]: name for name in reversed(PUBLIC) if section in sections(name)}.values())


@pytest.mark.parametrize("name", CALLED_BY_USERS)
def test_a_docstring_describes_exactly_the_parameters_and_the_result(name):
    signature = inspect.signature(PUBLIC[name])
    parameters = {key: value for key, value in signature.parameters.items() if key != "self"}
    described = re.findall(r"^\**(\w+) : (.+)\n {4}\S", sections(name).get("Parameters", ""), flags=re.MULTILINE)
    assert [key for key, _ in described] == list(parameters)

    for key, kind in described:
        default = parameters[key].default
        if default is inspect.Parameter.empty:
            assert not re.search(", (optional|default)", kind), key
        elif default in (None, ()):
            assert kind.endswith(", optional"), key
        else:
            assert kind.endswith(f", default {default!r}".replace("'", '"')), key

    returns_something = not inspect.isclass(PUBLIC[name]) and signature.return_annotation not in (None, "None")
    assert ("Returns" in sections(name)) == returns_something


@pytest.mark.parametrize("name", MAIN_CALLS.split())
def test_a_main_call_has_an_example_and_explains_its_own_arguments(name):
    assert ">>> " in sections(name)["Examples"]
    assert not re.search(r"arguments are|As in `", inspect.getdoc(PUBLIC[name]))


def test_every_source_is_on_the_page_of_references():
    listed = REFERENCES.read_text(encoding="utf-8").replace("*", "").splitlines()
    cited = {
        "- " + " ".join(source.split())
        for name in one_name_for_each_docstring("References")
        for source in sections(name)["References"].strip().split("\n\n")
    }
    assert cited
    assert cited - set(listed) == set()


@pytest.mark.parametrize("name", one_name_for_each_docstring("Examples"))
def test_an_example_prints_what_it_shows_without_a_warning(name):
    example = doctest.DocTestParser().get_doctest(sections(name)["Examples"], {}, name, None, 0)
    differences = []
    with warnings.catch_warnings():
        warnings.simplefilter("error", ms.MsltWarning)
        result = doctest.DocTestRunner(verbose=False).run(example, out=differences.append)
    assert result.attempted
    assert not result.failed, "".join(differences)
