"""One year of Liu, Liang, Tu and Whitelaw's table, as sums over paths of moves.

States are numbered community, hospital, nursing home, and then dead. `p` is [origin, destination, ...], the transfer
probabilities, and `cycles` is the number of hospital stays that fit in a year. Equations are numbered as in "Modeling
Multidimensional Transitions in Health Care". Where a printed product is not a path, the factor that breaks it is
mended.
"""

import numpy as np

from msltreg._core.arrays import FloatArray

C, H, N, D = range(4)

FEWEST_CYCLES = 10  # below this, a factor of eq. 5.15 is negative


def transition_probabilities(p: FloatArray, cycles: FloatArray) -> FloatArray:
    """The paper's π, [initial, state, ...]: the braces of eqs. 5.12 and 5.13, and the terms of 5.14.

    Eq. 5.13 is eq. 5.12 with community and nursing home exchanged, so `a` and `b` stand for them in either order.
    """
    z1, z2 = 0.5 - 1 / cycles, 1 - 0.5 / cycles
    pi = np.zeros((3, 3, *p.shape[2:]))
    for a, b in ((C, N), (N, C)):
        back_from_b = p[b, a] + p[b, H] * p[H, a]
        lost_through_hospital = p[a, H] * (1 - p[H, a] - p[H, b] * z1 * back_from_b)
        pi[a, a] = 1 - lost_through_hospital - p[a, D] - p[a, b] * (1 - back_from_b / 2)
        onward = p[a, b] + p[a, H] * p[H, b] + p[a, D]
        pi[b, a] = p[b, a] * (1 - onward / 2 - p[a, H] / cycles) + p[b, H] * p[H, a]
        pi[H, a] = p[H, a] * (1 - z2 * p[a, D] - p[a, H] / cycles) + p[H, b] * z2 * p[b, a]
        pi[a, H] = (p[a, H] + p[a, b] * p[b, H]) / cycles
        pi[H, H] += p[H, a] * p[a, H] / cycles
    return pi


def survival(p: FloatArray, cycles: FloatArray) -> FloatArray:
    """π with the last terms of eqs. 5.12 and 5.13, which take out those who are still in hospital."""
    step = transition_probabilities(p, cycles)
    for a in (C, N):
        step[a, a] -= p[a, H] / cycles
    return step


def deaths(p: FloatArray, cycles: FloatArray) -> FloatArray:
    """[initial, ...]: death directly or after one move, which is all that the paper allows."""
    from_community, from_home = (p[a, D] + p[a, H] * p[H, D] + p[a, b] * p[b, D] / 2 for a, b in ((C, N), (N, C)))
    from_hospital = p[H, D] + (1 - 0.5 / cycles) * (p[H, C] * p[C, D] + p[H, N] * p[N, D])
    return np.stack([from_community, from_hospital, from_home])


def admissions(p: FloatArray, cycles: FloatArray) -> FloatArray:
    """[initial, state, ...]: admissions to hospital (eqs. 5.15 to 5.17) and to a nursing home (5.18 to 5.20)."""
    z1, z2, z3 = 0.5 - 1 / cycles, 1 - 0.5 / cycles, 0.25 - 1 / cycles
    z4, z6 = 0.5 - 1.25 / cycles, 0.5 - 0.25 / cycles  # the paper's Z5 equals Z4
    via_community, via_home = p[H, C] * p[C, H], p[H, N] * p[N, H]  # out of hospital and back
    second = (cycles - 1) / (2 * cycles)
    third = second * (cycles - 10) / (4 * cycles)
    community_to_home = p[C, N] + p[C, H] * p[H, N]
    d = np.zeros((3, 3, *p.shape[2:]))
    d[C, H] = p[C, H] * (1 + second * via_community + third * via_community**2 + z1 * via_home) + p[C, N] * p[N, H] / 2
    d[N, H] = p[N, H] * (1 + z1 * via_home + z3 * z1 * via_home**2 + z1 * via_community) + p[N, C] * p[C, H] / 2
    d[H, H] = z2 * (via_community + via_home) * (1 + z4 * (via_community + via_home))
    d[C, N] = p[C, N] * (1 + via_home / 2) + p[C, H] * p[H, N] * (1 + z1 * via_home)
    d[H, N] = p[H, N] * (1 + z2 * (via_home + z4 * via_home**2 + z6 * p[N, C] * p[C, N]))
    d[H, N] += z2 * p[H, C] * community_to_home
    d[N, N] = p[N, C] * community_to_home / 2 + p[N, H] * (p[H, N] + z1 * p[H, C] * p[C, N])
    return d
