"""Circuits for starts that break the translations, in which every bond has its own angles."""

import itertools

from nlce.errors import InputError
from nlce.models.pauli import Hamiltonian, Pauli
from quantum.circuit import Circuit, Gate

Bond = tuple[int, ...]
# Words that turn by one angle, each with its sign. They commute with each other.
_Generator = dict[str, float]


def bonds_of(hamiltonian: Hamiltonian) -> list[Bond]:
    return sorted({word.sites for word, _ in hamiltonian.terms if len(word.sites) == 2})


def singlet_covering(hamiltonian: Hamiltonian) -> list[Bond]:
    """Bonds that hold every site exactly once."""
    bonds = bonds_of(hamiltonian)

    def cover(free: frozenset[int]) -> list[Bond] | None:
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
        group = next((g for g in groups if not set(bond) & set(itertools.chain(*g))), None)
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
    gates = (
        Gate(Pauli(letters, place), depth * len(layer) + number, depth, sign)
        for depth in range(layers)
        for number, (generator, place) in enumerate(layer)
        for letters, sign in generator.items()
    )
    return Circuit(sites, tuple(gates), (tuple(range(sites)),), held)


def exchange_circuit(hamiltonian: Hamiltonian, layers: int) -> Circuit:
    """An exchange gate on every bond in each layer. The bonds of the singlets come last."""
    covering = singlet_covering(hamiltonian)
    others = _side_by_side([bond for bond in bonds_of(hamiltonian) if bond not in covering])
    layer = [({"XX": 1.0, "YY": 1.0, "ZZ": 1.0}, bond) for bond in (*others, *covering)]
    held = frozenset(Pauli(2 * letter, bond) for bond in covering for letter in "XYZ")
    return _repeated(hamiltonian.sites, layer, layers, held)


def conserving_circuit(hamiltonian: Hamiltonian, layers: int) -> Circuit:
    """Gates on every bond and site that conserve what H does: each Z, total Sz, or parity."""
    on_bonds: list[_Generator]
    if not any(word.flips for word, _ in hamiltonian.terms):
        on_bonds = []
    elif hamiltonian.conserves_sz:
        on_bonds = [{"XY": 1.0, "YX": -1.0}, {"XX": 1.0, "YY": 1.0}, {"ZZ": 1.0}]
    else:
        on_bonds = [{letters: 1.0} for letters in ("XY", "YX", "XX", "YY", "ZZ")]
    on_sites = [{letter: 1.0} for letter in ("Z" if hamiltonian.keeps_parity else "YZ")]
    layer = [(gate, bond) for bond in _side_by_side(bonds_of(hamiltonian)) for gate in on_bonds]
    layer += [(gate, (site,)) for site in range(hamiltonian.sites) for gate in on_sites]
    return _repeated(hamiltonian.sites, layer, layers)
