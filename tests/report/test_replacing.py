"""Saving a report, its figures or a fit replaces only what is ours, and keeps its permissions."""

import io
import sys
from functools import cache

import pytest
from matplotlib.figure import Figure
from openpyxl import load_workbook
from PIL import Image

import msltreg as ms
from msltreg.report.writers import word
from tests.report import examples


@cache
def fit():
    return ms.MultistateModel(examples.histories(examples.lives(300)), "1").fit(engine="arrays")


@cache
def report():
    return ms.Report(fit(), fit().life_table(ages=[60, 70], closure="truncate"), suppress=5)  # which has few figures


def drawing(kind, **options):
    file = io.BytesIO()
    Figure((1, 1)).savefig(file, format=kind, **options)
    return file.getvalue()


@pytest.mark.parametrize("name", ["README.md", "paper.tex", "index.html"])
def test_someones_own_text_is_left_alone(tmp_path, name):
    (tmp_path / name).write_text("My manuscript")
    with pytest.raises(ms.ModelError, match="left alone"):
        report().save(tmp_path / name)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["My manuscript"]


def test_an_earlier_report_is_replaced_and_an_edited_one_is_kept_beside_it(tmp_path):
    path = tmp_path / "paper.md"
    path.write_text("# Report\n\nWe used msltreg 0.2.0 on Python 3.11.7.")
    for _ in range(2):
        report().save(path)
    assert list(tmp_path.iterdir()) == [path]
    saved = path.read_bytes()
    path.write_bytes(saved + b"My discussion")
    with pytest.warns(ms.MsltWarning, match="kept as .*paper_edited.md"):
        report().save(path)
    assert (path.read_bytes(), (tmp_path / "paper_edited.md").read_bytes()) == (saved, saved + b"My discussion")


def test_an_edited_workbook_is_kept_too(tmp_path):
    for _ in range(2):
        report().save(tmp_path / "tables.xlsx")
    book = load_workbook(tmp_path / "tables.xlsx")
    book.create_sheet("Mine")
    book.properties.lastModifiedBy = "An author"
    book.save(tmp_path / "tables.xlsx")
    with pytest.warns(ms.MsltWarning, match="was edited"):
        report().save(tmp_path / "tables.xlsx")
    assert "Mine" in load_workbook(tmp_path / "tables_edited.xlsx").sheetnames


def test_a_document_saved_while_the_report_is_written_survives(tmp_path, monkeypatch):
    monkeypatch.setattr(word, "write", lambda *_: (tmp_path / "paper.docx").write_text("mine"))
    with pytest.raises(ms.ModelError, match="left alone"):
        report().save(tmp_path / "paper.docx")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.parametrize("kind", ["pdf", "png"])
def test_only_unedited_figures_are_replaced(tmp_path, kind):
    (tmp_path / "figure_1.pdf").write_bytes(drawing("pdf", metadata={"CreationDate": None}))  # as 0.2.0 wrote them
    (tmp_path / "figure_1.png").write_bytes(drawing("png"))
    assert report().save_figures(tmp_path) == report().save_figures(tmp_path)
    with Image.open(tmp_path / "figure_1.png") as image:
        image.verify()
    path = tmp_path / f"figure_2.{kind}"
    (tmp_path / "figure_1.pdf").unlink()
    for mine in drawing(kind), path.read_bytes().replace(b"Matplotlib", b"Retouching"):
        path.write_bytes(mine)
        with pytest.raises(ms.ModelError, match=f"figure_2.{kind} exists"):
            report().save_figures(tmp_path)
        assert path.read_bytes() == mine and not (tmp_path / "figure_1.pdf").exists()


def test_latex_is_not_written_if_its_figures_cannot_be(tmp_path):
    (tmp_path / "paper_figures").mkdir()
    (tmp_path / "paper_figures/figure_1.pdf").write_bytes(drawing("pdf"))
    with pytest.raises(ms.ModelError, match="left alone"):
        report().save(tmp_path / "paper.tex")
    assert [path.name for path in tmp_path.rglob("*.*")] == ["figure_1.pdf"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs modes and symbolic links")
@pytest.mark.parametrize(("source", "name"), [(fit, "fit.mslt"), (report, "paper.md"), (report, "tables.xlsx")])
def test_modes_and_links_are_kept(tmp_path, source, name):
    path, link, plain = tmp_path / name, tmp_path / f"link_to_{name}", tmp_path / "plain"
    plain.touch()
    source().save(path)
    assert path.stat().st_mode == plain.stat().st_mode
    path.chmod(0o640)
    link.symlink_to(name)
    source().save(link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
