"""Print the oldest version that pyproject.toml allows of each dependency, for pip."""

import tomllib
from pathlib import Path

project = tomllib.loads(Path(__file__).parents[1].joinpath("pyproject.toml").read_text(encoding="utf-8"))["project"]
print(*(one.replace(">=", "==") for one in project["dependencies"] + project["optional-dependencies"]["files"]))
