"""The compiled routines use numba's internals, so a numba that is newer than any tested may break them."""

import subprocess
import sys

import pytest
from numba.core.errors import TypingError

import msltreg as ms
from msltreg._core import compiled
from msltreg._core.compiled.kernels import kernel


@pytest.mark.parametrize(
    ("installed", "error", "words"), [("0.61.2", TypingError, "no_such"), ("0.99.0rc1", ms.ModelError, "numba 0.99")]
)
def test_a_failure_to_compile_is_blamed_only_on_a_newer_numba(installed, error, words, monkeypatch):
    monkeypatch.setattr(compiled, "version", lambda _: installed)
    with pytest.raises(error, match=words):
        kernel(lambda x: x.no_such)(1.0)


def test_a_missing_part_of_a_newer_numba_is_explained():
    code = (
        "import numba.extending, msltreg._core.compiled as compiled; compiled.version = lambda _: '1.0.0'; "
        "del numba.extending.register_model; import msltreg._core.compiled.lanes"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert 'run: pip install "numba==' in done.stderr.splitlines()[-1]
