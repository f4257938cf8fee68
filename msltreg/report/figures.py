"""The report's figures."""

from typing import Any

from msltreg.report.document import Figure


def figures(*arguments: Any) -> dict[str, list[Figure]]:
    return {}
