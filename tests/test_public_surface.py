"""Every public name, signature, command option and study-file key, as recorded in public_surface.txt.

A released line may never be removed or changed, other than by adding an optional argument. To record additions, run
`python -m tests.test_public_surface` and read the difference.
"""

import dataclasses
import inspect
from functools import cached_property
from pathlib import Path

import msltreg as ms
from msltreg.families.registry import FAMILIES
from msltreg.study import cli
from msltreg.study.keys import keys_of
from msltreg.study.outputs import output_names
from msltreg.study.sections import SECTIONS, SOURCES, Comparison, source_keys
from msltreg.study.sources import DATA_KEYS, SHAPES, shape_keys
from tests.public_classes import MADE_BY_US

RECORD = Path(__file__).with_name("public_surface.txt")


def signature(function):
    parameters = [
        p.replace(annotation=p.empty) for p in inspect.signature(function).parameters.values() if p.name != "self"
    ]
    return str(inspect.Signature(parameters))


def members(name, cls):
    for member in sorted(set(dir(cls)) - set(dir(Exception))):
        if not member.startswith("_"):
            value = inspect.getattr_static(cls, member)
            if isinstance(value, property | cached_property):
                yield f"{name}.{member}"
            elif isinstance(value, classmethod) or inspect.isfunction(value):
                yield f"{name}.{member}{signature(getattr(cls, member))}"


def names(prefix, module):
    for name in sorted(module.__all__):
        value, full = getattr(module, name), f"{prefix}.{name}"
        if inspect.ismodule(value):
            yield from names(full, value)
        elif inspect.isfunction(value):
            yield full + signature(value)
            returned = inspect.signature(value).return_annotation
            if getattr(returned, "__module__", "").startswith(("msltreg.lifetable", "msltreg.classic")):
                yield from members(f"{full}()", returned)
        elif inspect.isclass(value):
            yield full if value in MADE_BY_US or issubclass(value, Exception) else full + signature(value)
            yield from members(full, value)
        else:
            yield full


def surface():
    yield from names("ms", ms)
    yield from (f"ms.DataSummary.{field.name}" for field in dataclasses.fields(ms.DataSummary))
    for name, command in sorted(cli.main.commands.items()):
        yield from (f"msltreg {name} {option}" for parameter in command.params for option in parameter.opts)
    tables = {"data": DATA_KEYS, "survey": keys_of(ms.Survey), "contrast": keys_of(Comparison), **SECTIONS}
    tables |= {f"shape {shape}": shape_keys(shape) for shape in SHAPES}
    tables |= {f"family {name}": keys_of(family) for name, family in FAMILIES.items()}
    tables |= {f"rates {source}": source_keys(source) for source in SOURCES}
    yield from (f"study [{table}]: {', '.join(keys)}" for table, keys in tables.items())
    yield f"study outputs: {', '.join(output_names())}"


def test_the_public_surface_is_the_recorded_one():
    assert list(surface()) == RECORD.read_text(encoding="utf-8").splitlines()


def test_the_api_reference_lists_every_public_name():
    listed = {line.rpartition(".")[2] for line in (RECORD.parents[1] / "docs" / "api.md").read_text().splitlines()}
    assert set(ms.__all__) - listed == {"__version__", "examples"}


if __name__ == "__main__":
    RECORD.write_text("".join(f"{line}\n" for line in surface()), encoding="utf-8")
