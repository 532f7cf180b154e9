"""Judging the starts of a search for a torus's ground state: is one needed, and which may win?"""

from collections.abc import Mapping

import numpy as np

from nlce.record import Record
from nlce.reduction.accuracy import resolution
from quantum.rings.errors import energy_error
from quantum.rings.preparation import Preparation

_FINALISTS = 3
# The part of a coupling by which a circuit may miss a ground state of another Sz than its start's.
_ACROSS_SECTORS = 1e-3


def misses_ground_state(preparation: Preparation, excess: float, variance: float) -> bool:
    """Whether a level lies further above the exact ground energy than its variance explains.

    `excess` is that distance, for the lowest level that was found from this preparation.
    """
    hamiltonian = preparation.hamiltonian
    explained = energy_error(variance, hamiltonian.scale)
    if preparation.start == "singlets":
        # Frustrated magnets have singlets far less than a coupling apart, which the estimate
        # does not allow for.
        explained = np.sqrt(variance)
    elif hamiltonian.conserves_sz:
        # The usual circuit finds |0…0⟩ exactly. Any other Sz it reaches only by chance.
        explained = min(explained, _ACROSS_SECTORS * hamiltonian.scale)
    return bool(excess > explained + resolution(hamiltonian))


def promising_starts(
    trained: Mapping[Preparation, Record], parity: int | None
) -> list[Preparation]:
    """The few starts that may turn out best for the levels of one parity, the lowest first.

    `trained` has the record of each one's `train`. A start stays in the race if its energy, less
    the error that its variance implies, reaches the lowest energy so far.

    Where Sz is conserved, the ground state serves both parities: one inserted flip then reaches
    the sectors on either side of it, while a state from one of them would miss the other.
    """
    hamiltonian = next(iter(trained)).hamiltonian
    starts = sorted(trained, key=lambda start: trained[start].facts["energy"])
    if parity is not None and not hamiltonian.conserves_sz:
        starts = [start for start in starts if start.is_odd == parity]
    lowest = trained[starts[0]].facts["energy"]

    def may_reach_lowest(start: Preparation) -> bool:
        facts = trained[start].facts
        return bool(facts["energy"] - energy_error(facts["residual"], hamiltonian.scale) <= lowest)

    return list(filter(may_reach_lowest, starts))[:_FINALISTS]
