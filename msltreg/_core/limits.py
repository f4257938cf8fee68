"""Limits on the size of a job, well above real use. Each is checked before the memory is asked for."""

from msltreg._core.errors import ModelError

LIMITS = {
    "states": 64,
    "age bands": 5_000,
    "design columns": 1_000,
    "profiles": 100_000,
    "replicates": 100_000,
    "simulated lives": 50_000_000,
    "numbers in one array": 1_000_000_000,
    "unpacked bytes": 16_000_000_000,
    "times the packed size": 500,
}


def check_limit(kind: str, count: float, remedy: str, error: type[ValueError] = ModelError) -> None:
    """Refuse a job that needs more of `kind` than its limit."""
    if count > LIMITS[kind]:
        raise error(f"This needs {count:,.0f} {kind}, and the limit is {LIMITS[kind]:,}. {remedy}")
