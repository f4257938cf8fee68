"""Transitions out of one state mostly have the same time at risk, so they share what a batch's weights make of it."""

import hashlib
import weakref
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from msltreg._core.arrays import FloatArray

Made = TypeVar("Made")

_LATEST: dict[int, tuple[bytes, Any]] = {}  # for each batch of weights that is still in use


def fingerprint(*arrays: NDArray[Any]) -> bytes:
    return b"".join(hashlib.sha256(np.ascontiguousarray(array).data).digest() for array in arrays)


def shared(weights: FloatArray, of: bytes, make: Callable[[], Made]) -> Made:
    """What `make` gives, unless it was just made from the same weights and data `of` this fingerprint.

    One state's transitions are solved one after another, so only the latest is kept. Nobody may write to it.
    """
    if id(weights) not in _LATEST:
        weakref.finalize(weights, _LATEST.pop, id(weights), None)
    latest, made = _LATEST.get(id(weights), (None, None))
    if latest != of:
        made = make()
        _LATEST[id(weights)] = of, made
    return cast(Made, made)
