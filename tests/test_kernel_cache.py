"""The cache of compiled kernels, and Ctrl-C, tried on a package with a tiny kernel of its own."""

import importlib
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numba
import pytest
from numba.core import event
from numba.core.codegen import CPUCodeLibrary

import msltreg as ms
from msltreg._core.compiled import cache
from msltreg._core.interrupts import awaited

FILES = {
    "__init__": "",
    "settings": """
from typing import NamedTuple
SCALE = 2
class Pair(NamedTuple):
    first: int
    second: int
def unrelated():
    return 'a'
""",
    "more": "OFFSET = 0",
    "deep": """
from numba.extending import register_jitable
@register_jitable
def shifted(x):
    return x + 1
""",
    "parts": """
from msltreg._core.compiled.kernels import inlined
from tiny import more
from tiny.deep import shifted
from tiny.settings import SCALE, unrelated
@inlined
def scaled(x):
    return SCALE * shifted(x) + more.OFFSET
""",
    "kernel": """
from msltreg._core.compiled.kernels import kernel
from tiny.parts import scaled
@kernel
def run(pair):
    return scaled(pair.first)
""",
    "call": """
from tiny.kernel import run
from tiny.settings import Pair
def call():
    return run(Pair(first=10, second=20))
""",
}


class Tiny:
    """The package, which each `load` imports afresh, as a new session would."""

    def __init__(self, folder):
        self.folder = folder
        folder.mkdir()
        for name, text in FILES.items():
            (folder / f"{name}.py").write_text(text)

    def forget(self):
        for name in [name for name in sys.modules if name.split(".")[0] == "tiny"]:
            del sys.modules[name]
            cache._SOURCES.pop(name, None)

    def load(self):
        self.forget()
        importlib.invalidate_caches()
        return importlib.import_module("tiny.call").call

    def run(self):
        """The result, and whether it had to be compiled."""
        with event.install_recorder("numba:compile") as heard:
            return self.load()(), bool(heard.buffer)

    def edit(self, name, old, new):
        assert old in FILES[name]
        (self.folder / f"{name}.py").write_text(FILES[name].replace(old, new))

    def cached(self):
        return sorted(path for path in (self.folder / "__pycache__").iterdir())


@pytest.fixture
def tiny(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    package = Tiny(tmp_path / "tiny")
    yield package
    package.forget()


@pytest.fixture
def ctrl_c():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda: signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("kernel", "pair.first", "pair.second", 42),
        ("parts", "SCALE * shifted", "SCALE + shifted", 13),
        ("deep", "x + 1", "x + 2", 24),
        ("settings", "SCALE = 2", "SCALE = 3", 33),
        ("more", "0", "5", 27),
        ("settings", "first: int\n    second: int", "second: int\n    first: int", 22),
    ],
)
def test_a_change_to_anything_in_a_kernel_is_compiled(tiny, name, old, new, expected):
    assert tiny.run() == (22, True)
    tiny.edit(name, old, new)
    assert tiny.run() == (expected, True)


def test_a_change_to_other_code_is_not_compiled(tiny):
    assert tiny.run() == (22, True)
    tiny.edit("settings", "'a'", "'b'")
    assert tiny.run() == (22, False)


def test_an_upgrade_during_a_session_does_not_file_old_code_as_new(tiny):
    call = tiny.load()
    tiny.edit("parts", "SCALE * shifted", "SCALE + shifted")
    assert call() == 22
    assert tiny.run() == (13, True)


def test_stale_files_are_removed(tiny):
    tiny.run()
    for name in "kernel.run-4.py311.nbi", "kernel.run-4.py311.1.nbc":  # as numba names them
        (tiny.folder / "__pycache__" / name).write_bytes(b"old")
    tiny.edit("deep", "x + 1", "x + 2")
    tiny.run()
    assert len(tiny.cached()) == 1


@pytest.mark.parametrize(
    "damage", [lambda code: b"", lambda code: code[: len(code) // 2], lambda code: code.replace(b"\x48", b"\x49", 9)]
)
def test_a_damaged_cache_costs_one_compilation(tiny, damage):
    tiny.run()
    (path,) = tiny.cached()
    path.write_bytes(damage(path.read_bytes()))
    assert [tiny.run(), tiny.run()] == [(22, True), (22, False)]


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), PermissionError(13, "Permission denied")])
def test_a_cache_that_cannot_be_written_costs_only_the_compilation(tiny, monkeypatch, error):
    def fail(path, content):
        path.write_text("half")
        raise error

    monkeypatch.setattr(Path, "write_bytes", fail)
    assert tiny.run() == (22, True)
    assert tiny.cached() == []


def test_the_key_of_a_real_kernel_holds_its_parts_and_no_other_source():
    seen = set()
    list(cache._ingredients(importlib.import_module("msltreg.families.panel.kernel"), seen))
    assert {name.rpartition(".")[2] for name in seen} == {"kernel", "series", "stepping", "lanes", "kernels", "cache"}


def test_ctrl_c_inside_llvm_stops_the_call_and_the_next_one_works(tiny, monkeypatch, ctrl_c):
    finalise, sent = CPUCodeLibrary.finalize, []

    class Callback:
        def __del__(self):  # Python loses an exception here, as it does in LLVM's callbacks
            ctrl_c()

    def interrupted(library):
        if not sent:
            sent.append(True)
            Callback()
        finalise(library)

    monkeypatch.setattr(CPUCodeLibrary, "finalize", interrupted)
    call = tiny.load()
    with pytest.raises(KeyboardInterrupt):
        call()
    assert tiny.cached() == []  # it did not wait for the end
    assert call() == 22
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_thread_stops_compiling_when_nobody_waits_for_it(tiny, monkeypatch):
    finalise, begun, given_up = CPUCodeLibrary.finalize, threading.Event(), threading.Event()

    def paused(library):
        begun.set()
        given_up.wait(60)
        finalise(library)

    monkeypatch.setattr(CPUCodeLibrary, "finalize", paused)
    with ThreadPoolExecutor(1) as pool:
        with awaited() as call:
            future = pool.submit(call, tiny.load())
            begun.wait(60)
        given_up.set()
    assert isinstance(future.exception(), KeyboardInterrupt)
    assert tiny.cached() == []


def test_a_disabled_compiler_is_named(tiny):
    code = "import msltreg.families.panel.kernel, tiny.call; tiny.call.call()"
    env = {**os.environ, "NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(tiny.folder.parent)}
    last = subprocess.run([sys.executable, "-c", code], env=env, capture_output=True, text=True).stderr.splitlines()[-1]
    assert ms.ModelError.__name__ in last and "NUMBA_DISABLE_JIT" in last
