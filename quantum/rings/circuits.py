"""Circuits for starts that break the translations, in which every bond has separate angles."""

import itertools

from nlce.errors import InputError
from nlce.models.pauli import Hamiltonian, Pauli
from quantum.circuit import Circuit, Gate

Bond = tuple[int, ...]
# Words that turn by one angle, each with its sign. They commute with each other.
_Generator = dict[str, float]


def singlet_covering(hamiltonian: Hamiltonian) -> list[Bond]:
    """Find bonds that hold every site exactly once, so that each can carry a singlet."""
    bonds = hamiltonian.bonds

    def cover(free: frozenset[int]) -> list[Bond] | None:
        """Pair the lowest free site with a neighbour, and backtrack if the rest fails."""
        if not free:
            return []
        for bond in bonds:
            fits = bond[0] == min(free) and bond[1] in free
            if fits and (rest := cover(free - set(bond))) is not None:
                return [bond, *rest]
        return None

    if (covering := cover(frozenset(range(hamiltonian.sites)))) is None:
        raise InputError(f"tangent.cells: singlets cannot cover the {hamiltonian.sites} sites")
    return covering


def _side_by_side(bonds: list[Bond]) -> list[Bond]:
    """The bonds, ordered in groups that share no site, which keeps a circuit shallow."""
    groups: list[list[Bond]] = []
    for bond in bonds:
        with_room = (group for group in groups if set(bond).isdisjoint(itertools.chain(*group)))
        group = next(with_room, None)
        if group is None:
            groups.append(group := [])
        group.append(bond)
    return [bond for group in groups for bond in group]


def _repeated(
    sites: int,
    layer: list[tuple[_Generator, Bond]],
    layers: int,
    held: frozenset[Pauli] = frozenset(),
) -> Circuit:
    """Repeat a `layer` of (generator, its sites), with a new angle for every entry each time."""
    gates = (
        Gate(Pauli(letters, place), depth * len(layer) + number, depth, sign)
        for depth in range(layers)
        for number, (generator, place) in enumerate(layer)
        for letters, sign in generator.items()
    )
    return Circuit(sites, tuple(gates), (tuple(range(sites)),), held)


def exchange_circuit(hamiltonian: Hamiltonian, layers: int) -> Circuit:
    """Build the circuit of a Heisenberg model: each layer has an exchange gate on every bond.

    The gate exp(iθ·(XX + YY + ZZ)) conserves total spin, so the singlet covering from which it
    starts stays a singlet. On the covering's bonds it would at first add only a phase, so these
    come last.
    """
    covering = singlet_covering(hamiltonian)
    others = _side_by_side([bond for bond in hamiltonian.bonds if bond not in covering])
    layer = [({"XX": 1.0, "YY": 1.0, "ZZ": 1.0}, bond) for bond in (*others, *covering)]
    held = frozenset(Pauli(2 * letter, bond) for bond in covering for letter in "XYZ")
    return _repeated(hamiltonian.sites, layer, layers, held)


def conserving_circuit(hamiltonian: Hamiltonian, layers: int) -> Circuit:
    """Build a circuit with gates on every bond and site, which conserves what H does.

    If H flips no spin, a product state is exact already, and Z gates are all it gets. If H
    conserves total Sz, the bonds have XY - YX and XX + YY, which move a flip with a real and with
    an imaginary amplitude, and ZZ. Otherwise these five words turn separately and conserve only
    parity. If H lacks that too, each site gets a Y gate.
    """
    on_bonds: list[_Generator]
    if not any(word.flips for word, _ in hamiltonian.terms):
        on_bonds = []
    elif hamiltonian.conserves_sz:
        on_bonds = [{"XY": 1.0, "YX": -1.0}, {"XX": 1.0, "YY": 1.0}, {"ZZ": 1.0}]
    else:
        on_bonds = [{letters: 1.0} for letters in ("XY", "YX", "XX", "YY", "ZZ")]
    on_sites = [{letter: 1.0} for letter in ("Z" if hamiltonian.keeps_parity else "YZ")]
    layer = [(gate, bond) for bond in _side_by_side(hamiltonian.bonds) for gate in on_bonds]
    layer += [(gate, (site,)) for site in range(hamiltonian.sites) for gate in on_sites]
    return _repeated(hamiltonian.sites, layer, layers)
