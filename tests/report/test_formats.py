"""Labels from the data stay text in every format, as each format's own reader finds."""

import re
import shutil
import subprocess

import docx
import pytest
from openpyxl import load_workbook
from PIL import Image

from msltreg import ModelError
from msltreg.report.report import Report
from msltreg.wording.text import Number, ratio, tex
from tests.expected_warnings import EXTRAPOLATED, OPEN_INTERVAL, only_warnings
from tests.report import examples
from tests.report.examples import AWKWARD

pytestmark = only_warnings(OPEN_INTERVAL, EXTRAPOLATED)

WARNINGS = ["- a <b>", "1. b\nc", "=2+2"]


@pytest.fixture(scope="module")
def report():
    return Report(*examples.awkward(), title="=SUM(1) & <i>", contrasts={"group": "=1+1"}, warnings=WARNINGS)


def test_excel(report, tmp_path):
    report.save(tmp_path / "tables.xlsx")
    book = load_workbook(tmp_path / "tables.xlsx")
    assert {cell.data_type for sheet in book for row in sheet.iter_rows() for cell in row} == {"s", "n"}
    rows = list(book["Expectancies"].iter_rows(min_row=4, max_row=3 + len(AWKWARD), values_only=True))
    assert (
        list(map(list, rows)) == report.table().drop(columns="Comparison").iloc[: len(AWKWARD), 2:].to_numpy().tolist()
    )
    assert ("People", 1500) in book["Sample"].iter_rows(values_only=True)
    assert ("=2+2",) in book["Methods and warnings"].iter_rows(values_only=True)
    header, first, *_ = book["Unrounded"].iter_rows(values_only=True)
    assert first[header.index("estimate")] == pytest.approx(
        examples.awkward()[1].expectancy(60)["estimate"][0], rel=1e-14
    )


def test_word_has_real_tables_figures_and_methods(report, tmp_path):
    report.save(tmp_path / "paper.docx")
    file = docx.Document(tmp_path / "paper.docx")
    header, _, *rows = ([cell.text for cell in row.cells] for row in file.tables[0].rows)
    expected = report.table().drop(columns="Comparison").iloc[: len(AWKWARD), 2:]
    assert header == list(expected)
    assert [[" ".join(cell.split()) for cell in row] for row in rows[: len(AWKWARD)]] == expected.to_numpy().tolist()
    texts = [paragraph.text for paragraph in file.paragraphs]
    assert {"=SUM(1) & <i>", "- a <b>", "=2+2", *report.references} <= set(texts)
    assert report.methods in " ".join(texts)
    captions = [paragraph.text for paragraph in file.paragraphs if paragraph.style.name == "Caption"]
    assert sum(caption.startswith("Table") for caption in captions) == len(file.tables)
    assert len(file.inline_shapes) >= sum(caption.startswith("Figure") for caption in captions) > 3

    report.save(tmp_path / "paper.docx")  # its own file may be replaced, but not once someone has worked on it
    file.core_properties.last_modified_by = "An author"
    file.save(tmp_path / "paper.docx")
    with pytest.raises(ModelError, match="left alone"):
        report.save(tmp_path / "paper.docx")


def test_figures_are_also_files_of_their_own(report, tmp_path):
    paths = report.save_figures(tmp_path / "figures")
    assert [path.name for path in paths[:2]] == ["figure_1.pdf", "figure_1.png"]
    assert paths[0].read_bytes().startswith(b"%PDF")
    assert b"/Type3" not in paths[0].read_bytes()
    with Image.open(paths[1]) as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.01)


def test_markdown(report, tmp_path):
    parser = pytest.importorskip("markdown_it").MarkdownIt("commonmark").enable(["table", "strikethrough"])
    report.save(tmp_path / "tables.md")
    source = (tmp_path / "tables.md").read_text(encoding="utf-8")
    tokens = parser.parse(source)
    inline = [token.children for token in tokens if token.type == "inline"]
    assert {child.type for children in inline for child in children} == {"text", "strong_open", "strong_close"}
    assert {*AWKWARD, "- a <b>", "1. b c"} <= {"".join(child.content for child in children) for children in inline}
    assert "$" not in source.replace(r"\$", "")  # many readers take dollars for mathematics


@pytest.mark.parametrize(
    ("label", "escaped"),
    [
        ("=1+1", "=1+1"),
        ("<b>", r"\textless{}b\textgreater{}"),
        ("$5", r"\$5"),
        ("_x", r"\_x"),
        ("a|b", r"a\textbar{}b"),
        ("50%", r"50\%"),
        (r"\input{x} & #^~", r"\textbackslash{}input\{x\} \& \#\textasciicircum{}\textasciitilde{}"),
        ("[a](b) *c*", "{[}a{]}(b) {*}c{*}"),
    ],
)
def test_latex(label, escaped, report, tmp_path):
    report.save(tmp_path / "tables.tex")
    assert tex(label) == escaped
    assert f"\n{escaped} & " in (tmp_path / "tables.tex").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
def test_latex_compiles_within_its_margins(report, tmp_path):
    report.save(tmp_path / "tables.tex")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "tables.tex"]
    for _ in range(2):  # longtable settles its widths in the second run
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
        assert run.returncode == 0, run.stdout
    assert "Overfull" not in run.stdout
    text = subprocess.run(["pdftotext", "tables.pdf", "-"], cwd=tmp_path, capture_output=True, text=True).stdout
    assert all(label in text for label in ("=1+1", "<b>", "$5", "_x", "a|b", "50%"))
    assert "Missing" not in text
    assert all(words in text for words in ("Figure 1:", "Figure S1:", "Table S1:", "Expected years at age 60"))

    shutil.rmtree(tmp_path / "tables_figures")  # as when the file is sent on alone
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


@pytest.mark.parametrize(("name", "folder"), [("paper", "paper_figures"), ("50% é", "50-25-20-e9_figures")])
def test_latex_has_its_figures_beside_it(name, folder, report, tmp_path):
    report.save(tmp_path / f"{name}.tex")
    included = re.findall(r"\{([^{}]+\.pdf)\}", (tmp_path / f"{name}.tex").read_text(encoding="utf-8"))
    assert {f"{folder}/figure_1.pdf", f"{folder}/figure_S1.pdf"} <= set(included)
    assert {tmp_path / file for file in included} == set((tmp_path / folder).iterdir())


def test_numbers():
    assert Number(-0.04, 1, -0.06, float("inf")) == "0.0 (-0.1 to ∞)"
    assert Number(float("nan"), 1) == "n/a"
    assert ratio(1.0751, 1.0702, 1.0799) == "1.075 (1.070 to 1.080)"
    assert ratio(0.003, 0.001, 0.009) == "0.0030 (0.0010 to 0.0090)"
    assert ratio(0.0, float("nan"), float("nan")) == "not estimable"
