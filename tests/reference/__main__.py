"""The largest differences from R's figures, as docs/validation.md states them: python -m tests.reference"""

import sys
from itertools import groupby
from pathlib import Path

import pytest

from tests.reference.agreement import LARGEST


def written(difference, is_relative):
    if is_relative and difference > 0.01:
        return f"{difference:.1%}"
    number = "under 1e-12" if difference < 1e-12 else f"{difference:.0e}".replace("e-0", "e-")
    return f"{number}, relative" if is_relative else number


def main():
    status = pytest.main([str(Path(__file__).parents[1]), "-q", "-rsf", "--disable-warnings", "-m", "reference"])
    print("\n| Reference and data | Quantity | Largest difference |\n|---|---|---|")
    for name, keys in groupby(sorted(LARGEST, key=lambda key: key[0].strip("`").lower()), key=lambda key: key[0]):
        own = list(keys)
        quantities = "; ".join(quantity for _, quantity, _ in own)
        differences = "; ".join(written(LARGEST[key], key[2]) for key in own)
        print(f"| {name} | {quantities[0].upper()}{quantities[1:]} | {differences} |")
    return status


if __name__ == "__main__":
    sys.exit(main())
