"""What the manual quotes from the package, its warnings and references, is what the package says."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

from msltreg.report.methods import _WORKS
from tests.declared_notes import declared

ROOT = Path(__file__).parents[1]


def read(path):
    return (ROOT / path).read_text(encoding="utf-8")


def texts(node):
    """The strings in some code, without docstrings, and with an ellipsis for each value that is filled in."""
    if isinstance(node, ast.JoinedStr):
        yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
    elif isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield re.sub(r"\{\w+[^{}]*\}", "…", node.value)
    elif not isinstance(node, ast.Raise) and not (isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)):
        for child in ast.iter_child_nodes(node):
            yield from texts(child)


@cache
def messages():
    return [text.strip() for path in (ROOT / "msltreg").rglob("*.py") for text in texts(ast.parse(read(path)))]


def opens_a_message(quotation):
    opening = re.compile(".*".join(re.escape(words.strip()) for words in quotation.split("…")))
    return any(opening.match(message) for message in messages())


def test_every_quoted_warning_opens_a_message_in_the_source():
    page = " ".join(read("docs/pitfalls.md").split())
    quotations = re.findall(r"\*\*“(.+?)”\*\*", page)
    assert len(quotations) == page.count("“") > 0
    assert [quotation for quotation in quotations if not opens_a_message(quotation)] == []


def test_the_manual_explains_each_warning_under_its_code():
    page = " ".join(read("docs/pitfalls.md").split())
    listed = set(re.findall(r"\w+", " ".join(re.findall(r"”\*\* \((`.+?`)\)", page))))
    assert {note.code for note in declared() if note.warns} - listed == set()
    assert listed - {note.code for note in declared()} == set()


def test_a_reworded_warning_would_be_noticed():
    assert opens_a_message("Nobody moves from … to … in these data")
    assert not opens_a_message("Nobody moves from … to … in this cohort")
    assert not opens_a_message("moves from … to … in these data")


@pytest.mark.parametrize("citation", _WORKS)
def test_the_manual_lists_each_work_that_a_report_cites(citation):
    authors, title, *_ = _WORKS[citation].split(". ")
    entry = f"- {authors} ({citation[-4:]}). {title}."
    assert entry in read("docs/references.md").replace("*", "")


def test_the_citation_file_names_the_holder_of_the_licence():
    holder = re.search(r"Copyright \(c\) \d+, (.+)", read("LICENSE"))[1]
    assert f'- name: "{holder}"' in read("CITATION.cff")
