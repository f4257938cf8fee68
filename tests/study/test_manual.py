"""The manual's examples run, and it lists every key."""

import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from msltreg.families.registry import FAMILIES
from msltreg.inference.survey import Survey
from msltreg.study.keys import keys_of
from msltreg.study.outputs import output_names
from msltreg.study.sections import SECTIONS, Comparison
from msltreg.study.sources import DATA_KEYS, SHAPES, UPDATE_KEYS, shape_keys
from tests.study.studies import command, imputations, linked_tables, national, stacked, visits, write

PAGE = (Path(__file__).parents[2] / "docs/study-file.md").read_text(encoding="utf-8")
EXAMPLES = [tomllib.loads(block) for block in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)]


@pytest.fixture(params=[example for example in EXAMPLES if "rates" not in example])
def example(folder, request):
    target = pd.DataFrame({"sex": ["F", "M"], "people": [520, 480]})
    tables = {"imputed": stacked(imputations()), "national": national(), "visits": visits(), "target": target}
    tables |= linked_tables()
    for name, frame in tables.items():
        frame.to_csv(folder / f"{name}.csv", index=False)
    return write(folder, EXAMPLES[0] | request.param)


def test_examples_pass_the_check(example):
    result = command("check", example)
    assert result.exit_code == 0, result.output


@pytest.mark.slow
def test_examples_run(example):
    result = command("run", example, "--jobs", 1)
    assert result.exit_code == 0, result.output
    years = pd.read_csv(example.parent / "results/expectancy.csv")
    assert years.query("age == 50 and state == 'total'")["se"].gt(0).all()


def test_every_key_is_in_a_table():
    listed = set(re.findall(r"`([\w.]+)`", "".join(line for line in PAGE.splitlines() if line.startswith("|"))))
    groups = [DATA_KEYS, UPDATE_KEYS, SHAPES, FAMILIES, output_names(), *SECTIONS.values(), *map(shape_keys, SHAPES)]
    groups += map(keys_of, [Survey, Comparison, *FAMILIES.values()])
    assert {key for keys in groups for key in keys} - listed == set()
