"""What a dozen studies say, kept as text so that any change of wording is seen and meant.

`python -m tests.recorded [NAME ...]` prints the differences, and with `--write` it renews the files.
"""

import difflib
import re
import tempfile
import warnings
from pathlib import Path

import msltreg as ms
from tests.recorded.studies import STUDIES

TEXTS = Path(__file__).with_name("texts")
_VERSION = re.compile(r"(?i)\b(msltreg|python|numpy|scipy|pandas|statsmodels|lifelines) \d[\w.]*\w")


def _text(shown):
    if isinstance(shown, str):
        return shown
    if isinstance(shown, ms.Report):
        with tempfile.TemporaryDirectory() as folder:
            shown.save(path := Path(folder) / "report.md")
            return re.sub(r"<!--.*?-->", "", path.read_text(encoding="utf-8"))  # the seal is a hash of the versions too
    if hasattr(shown, "assumptions"):
        return "\n".join([*shown.assumptions, *(f"Warning: {warning}" for warning in shown.warnings)])
    if isinstance(shown, ms.Fit):
        with tempfile.TemporaryDirectory() as folder:
            shown.save(path := Path(folder) / "fit.mslt")
            assert str(ms.load(path).summary()) == str(shown.summary()), "A saved fit says something else."
    return str(shown.summary())


def said(name):
    """All that the study shows and warns of, with a sentence on each line and without the versions of software."""
    parts = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")

        def show(*results):
            parts.extend(f"======== {type(result).__name__}\n{_text(result).strip()}" for result in results)

        STUDIES[name](show)
    parts += ["======== Warnings", *(str(w.message) for w in caught if issubclass(w.category, ms.MsltWarning))]
    text = _VERSION.sub(r"\1 [version]", "\n\n".join(parts))
    return "".join(f"{line.rstrip()}\n" for line in re.sub(r"(?<=[a-z)]\.) (?=[A-Z])", "\n  ", text).splitlines())


def differences(name, text):
    recorded = (TEXTS / f"{name}.txt").read_text(encoding="utf-8")
    return "".join(difflib.unified_diff(recorded.splitlines(True), text.splitlines(True), name, "now", n=0))
