"""The plugin with which `.ci/run` notices that R or a browser is missing."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("def test_b(): pytest.skip('needs ../shared/data/cav.csv')", 0),
        ("def test_b(): pytest.skip('needs R')", 1),
        ("pytest.importorskip('no_such_package')", 1),
    ],
)
def test_only_an_unexpected_skip_fails_the_run(line, status, tmp_path):
    (tmp_path / "test_a.py").write_text("def test_a(): pass")
    (tmp_path / "test_b.py").write_text(f"import pytest\n{line}")
    command = [sys.executable, "-m", "pytest", "-p", "tests.expected_skips", tmp_path]
    done = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert (done.returncode, done.stdout.count("UNEXPECTED SKIP")) == (status, status), done.stdout
