"""Study files with random damage give a result or one of our errors."""

import copy
import random
from datetime import date

import pytest

from tests.study.studies import STUDY, command, linked_tables, visits, write

UPDATES = [{"file": "smoking.csv", "id": "id", "time": "day", "lag": 0}]
EVENTS = {"file": "people.csv", "shape": "events", "events": {"file": "diagnoses.csv"}, "time": "day", "code": "icd"}
PANEL = {"file": "visits.csv", "shape": "panel", "id": "id", "time": "age", "state": "state", "absorbing": ["dead"]}
MORE = {"report": {"ages": [50, 65], "lifetime_risk": "cvd"}, "inference": {"replicates": 20, "seed": 1}}
STUDIES = [
    STUDY | MORE,
    STUDY | {"data": STUDY["data"] | EVENTS | {"onsets": {"cvd": ["I*"]}, "updates": UPDATES}},
    STUDY | {"data": PANEL | {"unknown": {}}, "model": {"hazards": {"family": "markov", "formula": "age + smoker"}}},
]
WORDS = ["", " ", "*", "{w}", "id", "day", "died", "sex", "age", "dead", "(", "a -> b", "people.csv", ".", "é\n"]
NUMBERS = [0, -1, 1, 0.5, 10**18, 1e308, float("inf"), float("nan"), True, date(2000, 1, 1)]
VALUES = [*WORDS, *NUMBERS, [], {}, [[]], [{}], ["id", "id"], [1, "a"], {"file": "smoking.csv"}, {"year": "id"}]
KEYS = [
    "entry",
    "cause",
    "birth",
    "name",
    "value",
    "columns",
    "rows",
    "missing",
    "updates",
    "derive",
    "keep",
    "weights",
]


def places(value):
    if isinstance(value, dict | list):
        for key in list(value) if isinstance(value, dict) else range(len(value)):
            yield value, key
            yield from places(value[key])


def mangled(folder, rng):
    document = copy.deepcopy(rng.choice(STUDIES))
    holder, key = rng.choice(list(places(document)))
    damage = rng.choice(["value", "value", "value", "key", "removal", "text"])
    if damage == "removal":
        del holder[key]
    elif damage != "text":
        holder[rng.choice(KEYS) if damage == "key" and isinstance(holder, dict) else key] = rng.choice(VALUES)
    path = write(folder, document)
    if damage == "text":
        text = path.read_bytes()
        cut = rng.randrange(len(text))
        path.write_bytes(
            text[:cut] + rng.choice([b"", b'"', b"[", b"\xff", b"\0", b"="]) + text[cut + rng.randrange(4) :]
        )
    return path


@pytest.mark.parametrize("seed", range(3))
def test_mangled_study_files(folder, seed):
    for name, table in (linked_tables() | {"visits": visits()}).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    rng = random.Random(seed)
    for _ in range(25):
        path = mangled(folder, rng)
        result = command("check", path)
        assert result.exit_code == 0 or (result.exit_code == 2 and "Error: " in result.stderr), path.read_bytes()
