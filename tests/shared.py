"""Reference data and answers that live beside the checkout. A test that needs them skips where they are missing."""

import json
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


def shared_path(name):
    path = SHARED / name
    if not path.exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the project")
    return path


def shared_csv(name):
    return pd.read_csv(shared_path(f"data/{name}.csv"))


def reference(name):
    return json.loads(shared_path(f"reference/{name}.json").read_text())
