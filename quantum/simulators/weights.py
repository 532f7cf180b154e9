"""The numbers by which the passes multiply a state, laid out so that a loop only looks them up.

Each generator has four cases, for the parities of x & signs and of x & condition outside the lanes.
Each case has three vectors: the direction, which is the generator's entry 0 or ±1 in each lane; the
direction times the sine of the turn; and the direction's magnitude times (cosine - 1).
"""

import numpy as np

from nlce.arrays import Array, Reals
from nlce.compiled import LANE_SIGNS, LANES, aligned, kernel
from quantum.simulators.generators import Generator

CASES = 4
# Where each of the three vectors starts within a case, and the length of a case.
DIRECTION, SINE, COSINE_LESS_ONE, CASE_LENGTH = 0, LANES, 2 * LANES, 3 * LANES


def new_weights(members: list[Generator]) -> Reals:
    """The weights of these generators, with only the directions filled in."""
    weights = aligned(len(members), CASES, 3, LANES)
    signs = LANE_SIGNS[[member.signs % LANES for member in members]]
    conditions = LANE_SIGNS[[member.condition % LANES for member in members]]
    # The projector on a singlet has entries of one half.
    signs *= np.array([0.5 if member.exchange else 1.0 for member in members])[:, None]
    for case, (sign, condition) in enumerate([(1, 1), (-1, 1), (1, -1), (-1, -1)]):
        weights[:, case, 0] = sign * signs * (conditions == condition)
    return weights


@kernel
def fill_weights(weights: Reals, grouped: Array, cos: Reals, sin: Reals) -> None:
    """Fill in the turns. A member of a group gets the tangent in place of the sine."""
    for member in range(len(weights)):
        sine = sin[member] / cos[member] if grouped[member] else sin[member]
        for case in range(CASES):
            for lane in range(LANES):
                direction = weights[member, case, 0, lane]
                weights[member, case, 1, lane] = direction * sine
                weights[member, case, 2, lane] = abs(direction) * (cos[member] - 1)
