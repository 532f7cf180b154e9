"""The layers of the Hamiltonian variational ansatz that conserve Sz or the total spin.

XX alone changes Sz, and only XX + YY does not. So the words of a bond are gathered into generators
that each have the symmetry of H, and all words of a generator turn by one angle:

    with the total spin:  XX + YY + ZZ,
    with Sz alone:        XX + YY,   XY - YX,   ZZ,   Z.
"""

import itertools
from collections.abc import Iterable, Sequence

from nlce.geometry.isometry import Permutation
from nlce.models.pauli import Pauli
from nlce.models.units.states import UnitStates
from quantum.circuit import Circuit, Gate

# Words with the factors by which they follow one angle.
Generator = tuple[tuple[Pauli, float], ...]
_EXCHANGE = {"XX": 1.0, "YY": 1.0, "ZZ": 1.0}
_KEEPING_SZ = ({"XX": 1.0, "YY": 1.0}, {"XY": 1.0, "YX": -1.0}, {"ZZ": 1.0}, {"Z": 1.0})


def conserving(
    words: Iterable[Pauli],
    bare: UnitStates,
    symmetries: Sequence[Permutation],
    layers: int,
    *,
    isotropic: bool,
) -> Circuit:
    """Build a circuit whose layers each turn by the generators that hold these words.

    The bonds between units come first, then those within them. A layer is a row of blocks, within
    each of which all gates commute. A symmetry is kept, and its gates share their angles, if it
    maps every block onto itself.
    """
    present = set(words)
    blocks: list[list[Generator]] = []
    for within in (False, True):
        for kind in (_EXCHANGE,) if isotropic else _KEEPING_SZ:
            first = next(iter(kind))
            places = [
                word.sites
                for word in present
                if word.letters == first
                and any(set(word.sites) <= set(qubits) for qubits in bare.unit_qubits) == within
            ]
            groups = [sorted(places)] if set(first) == {"Z"} else _matchings(places)
            blocks += [
                [
                    tuple((Pauli(letters, sites), scale) for letters, scale in kind.items())
                    for sites in group
                ]
                for group in groups
            ]
    group = tuple(
        motion
        for motion in symmetries
        if all({_moved(generator, motion) for generator in block} == set(block) for block in blocks)
    )
    angle_of: dict[Generator, int] = {}
    per_layer, in_order = 0, list(itertools.chain(*blocks))
    for generator in in_order:
        if generator not in angle_of:
            angle_of |= {_moved(generator, motion): per_layer for motion in group}
            per_layer += 1
    gates = tuple(
        Gate(word, layer * per_layer + angle_of[generator], layer, scale)
        for layer in range(layers)
        for generator in in_order
        for word, scale in generator
    )
    return Circuit(bare.qubits, gates, group)


def _matchings(pairs: list[tuple[int, ...]]) -> list[list[tuple[int, ...]]]:
    """The pairs in few groups, within each of which no two share a qubit."""
    groups: list[list[tuple[int, ...]]] = []
    for pair in sorted(pairs, key=lambda pair: (pair[1] - pair[0], pair)):
        free = (group for group in groups if not set(pair) & set(itertools.chain(*group)))
        if (group := next(free, None)) is None:
            groups.append([pair])
        else:
            group.append(pair)
    return groups


def _moved(generator: Generator, motion: Permutation) -> Generator:
    return tuple(sorted((word.moved(motion), scale) for word, scale in generator))
