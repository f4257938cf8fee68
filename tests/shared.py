"""R's figures, which are in the project, and data that live beside the checkout. A test skips without its data."""

import json
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
FIGURES = Path(__file__).parent / "reference" / "figures"


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the project")
    return path


def shared_csv(name):
    return pd.read_csv(shared_path(f"data/{name}.csv"))


def reference(name):
    return json.loads((FIGURES / f"{name}.json").read_text(encoding="utf-8"))
