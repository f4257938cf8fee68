"""Algebra on stacks of small matrices. The stack is on the last axes, so each entry is one contiguous vector."""

from math import factorial

import numpy as np

from msltreg._core.arrays import FloatArray

ENDLESS = 1e30  # years at or above this stand for infinity
_NO_EXIT = 1e-100

_LARGEST_NORM = 0.35  # the first term left out of the series is then 0.35^12 / 13! = 5e-16
_SERIES = np.array([1 / factorial(power + 1) for power in range(12)]).reshape(4, 3)
_CACHE_NUMBERS = 24_000


def product(left: FloatArray, right: FloatArray) -> FloatArray:
    """[i, j, ...] times [j, k, ...]."""
    return np.asarray(np.einsum("ij...,jk...->ik...", left, right))


def identity(like: FloatArray) -> FloatArray:
    """An identity matrix that broadcasts against the stack `like`."""
    return np.eye(len(like)).reshape(len(like), len(like), *[1] * (like.ndim - 2))


def diagonal(stack: FloatArray) -> FloatArray:
    """A writable view of the diagonals, [i, ...]."""
    return np.asarray(np.einsum("ii...->i...", stack))


def exponential(stack: FloatArray) -> tuple[FloatArray, FloatArray]:
    """exp(X) and the integral of exp(Xs) over 0 < s < 1.

    A Taylor series with scaling and squaring needs no inverse, so singular X and equal eigenvalues are nothing
    special. scipy's `expm` is slower on stacks, and wrong for some triangular X with equal diagonal entries.
    """
    flat = stack.reshape(len(stack), len(stack), -1)
    power, integral = np.empty_like(flat), np.empty_like(flat)
    size = max(64, _CACHE_NUMBERS // len(stack) ** 2)
    for first in range(0, flat.shape[-1], size):
        part = np.s_[..., first : first + size]
        power[part], integral[part] = _scaled_and_squared(flat[part])
    return power.reshape(stack.shape), integral.reshape(stack.shape)


def _scaled_and_squared(x: FloatArray) -> tuple[FloatArray, FloatArray]:
    norm = float(np.fmax.reduce(np.abs(x).sum(axis=1), axis=None, initial=_LARGEST_NORM))
    halvings = int(np.ceil(np.log2(norm / _LARGEST_NORM)))
    x = x * 0.5**halvings
    integral = _series(x)
    power = product(x, integral)
    diagonal(power)[:] += 1
    for _ in range(halvings):  # the second half of an interval repeats the first, from where the first ended
        integral += product(power, integral)
        power = product(power, power)
    return power, integral * 0.5**halvings


def _series(x: FloatArray) -> FloatArray:
    """The sum of X^k / (k + 1)!, as a polynomial in X³ (Paterson and Stockmeyer): five products for twelve terms."""
    square = product(x, x)
    cube = product(square, x)
    blocks = (_SERIES[:, 1:] @ np.stack([x, square]).reshape(2, -1)).reshape(4, *x.shape)
    np.einsum("bii...->bi...", blocks)[:] += _SERIES[:, :1, None]
    total = blocks[3]
    for block in blocks[2::-1]:
        total = product(cube, total)
        total += block
    return np.asarray(total)


def repeated(survive: FloatArray, leave: FloatArray, reward: FloatArray) -> FloatArray:
    """The total reward from a step that repeats for ever: V = reward + survive V.

    `leave` is 1 minus each row sum of `survive`, known without subtracting. Eliminating states one by one then only
    adds (Grassmann, Taksar and Heyman), so slow exits keep their precision, and a state with no way out gets an
    `ENDLESS` total without spoiling the states that cannot reach it.
    """
    survive, leave, total = survive.copy(), leave.copy(), reward.copy()
    pivots = np.empty_like(leave)
    for k in range(len(survive)):
        later = slice(k + 1, None)
        onward = survive[k, later].sum(axis=0)
        leave[k] = np.where(leave[k] + onward == 0, _NO_EXIT, leave[k])
        pivots[k] = leave[k] + onward
        if not survive[later, k].any():  # nobody returns to this state, as where there is no recovery
            continue
        through = survive[later, k] / pivots[k]
        survive[later, later] += through[:, None] * survive[k, later]
        leave[later] += through * leave[k]
        total[later] += through[:, None] * total[k]
    for k in reversed(range(len(survive))):
        total[k] = (total[k] + (survive[k, k + 1 :, None] * total[k + 1 :]).sum(axis=0)) / pivots[k]
    return total
