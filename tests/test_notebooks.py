"""The tutorials are notebooks, which the site shows as they were saved. So what is saved must be fit to read, and true.

`python -m tests.test_notebooks [name ...]` runs them and saves their outputs.
"""

import os
import re
import sys
import tempfile
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))
each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
NUMBER = re.compile(r"\d+(?:\.\d+)?")


def executed(path):
    """The notebook after a run in an empty folder, with inline figures and no progress bars."""
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"} | {"TQDM_DISABLE": "1"}
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(nbformat.read(path, 4), timeout=900, record_timing=False)
        notebook = client.execute(cwd=folder, env=environment)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if not is_news_of_compiling(output)]
    return notebook


def is_news_of_compiling(output):
    """Only the first run on a computer says that it is compiling."""
    return output.get("name") == "stderr" and all("ompiling" in line for line in output.text.splitlines())


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def figures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def printed(notebook):
    texts = [output for output in outputs(notebook) if "image/png" not in output.get("data", {})]
    return "\n".join(output.get("text") or output["data"]["text/plain"] for output in texts)


def prose(notebook):
    return "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")


def complaints(notebook):
    return [output for output in outputs(notebook) if output.get("name") == "stderr" or output.output_type == "error"]


@each_notebook
def test_it_is_saved_after_one_clean_run(path):
    notebook = nbformat.read(path, 4)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert figures(notebook)
    assert not complaints(notebook)
    assert not re.search(r"/(tmp|home|Users)/|site-packages", printed(notebook))


@each_notebook
def test_a_figure_quoted_to_two_decimals_is_in_the_outputs(path):
    notebook = nbformat.read(path, 4)
    quoted = set(re.findall(r"\d+\.\d\d\b", prose(notebook)))
    assert quoted
    assert quoted - set(NUMBER.findall(printed(notebook))) == set()


@each_notebook
def test_links(path):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", prose(nbformat.read(path, 4)))
    assert [target for target in targets if not (path.parent / target).exists()] == []


@pytest.mark.slow
@each_notebook
def test_a_fresh_run_gives_the_saved_numbers(path):
    saved, fresh = nbformat.read(path, 4), executed(path)
    assert not complaints(fresh)
    assert figures(fresh) == figures(saved)
    numbers = [[float(text) for text in NUMBER.findall(printed(notebook))] for notebook in (saved, fresh)]
    assert numbers[1] == pytest.approx(numbers[0], rel=1e-4, abs=0.011)  # the last printed digit may round either way


if __name__ == "__main__":
    for path in NOTEBOOKS:
        if path.stem in sys.argv[1:] or not sys.argv[1:]:
            nbformat.write(executed(path), path)
