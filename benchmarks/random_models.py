"""Seeded random magnets in a field, and their energy and band on a ring of 16 sites.

The ring's levels come from a plain block Lanczos iteration, and owe nothing to the expansion.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse.linalg

from nlce.clusters.cluster import supercell
from nlce.exact.sectors import Orbits
from nlce.models.pauli import Hamiltonian, Pauli
from nlce.models.settings import ModelSettings

RING_SITES = 16
# The momenta k·a/π that both the chain's and the ladder's ring have.
MOMENTA = np.arange(8)[:, None] / 4
LEAST_GAP = 0.2


def draw(seed):
    """A [model] table: an Ising chain or ladder, to which each further term may be added."""
    rng = np.random.default_rng([2026, seed])
    lattice = "ladder" if rng.random() < 0.4 else "chain"
    size = rng.uniform(0.1, 0.7) / (1.7 if lattice == "ladder" else 1)
    terms = [{"pauli": "Z", "strength": -1.0}]

    def add(pauli, strength, **where):
        terms.append({"pauli": pauli, "strength": round(float(strength), 3), **where})

    def some(share):
        return share * size * rng.uniform(0.2, 1) * rng.choice([-1, 1])

    add("XX", size * rng.choice([-1, 1]))
    for pauli, share in (("YY", 0.7), ("ZZ", 0.5)):
        if rng.random() < 0.5:
            add(pauli, some(share))
    if rng.random() < 0.3:  # on the ladder these are the diagonals
        add("XX", some(0.5), neighbour=2)
    if rng.random() < 0.3:
        antisymmetric = some(0.4)
        add("XY", antisymmetric)
        add("YX", -antisymmetric)
    if rng.random() < 0.4:  # this breaks parity
        add("X", -rng.uniform(0.1, 0.8))
    if lattice == "ladder" and rng.random() < 0.5:
        add("XX", some(1.0), sites=[0, 1], offset=[0])
    return {"lattice": lattice, "terms": terms}


def draw_planar(seed):
    """The same on a planar lattice, with nearest neighbours and without antisymmetric terms."""
    rng = np.random.default_rng([2027, seed])
    lattice, neighbours = (("square", 4), ("honeycomb", 3), ("kagome", 4))[seed % 3]
    size = rng.uniform(0.2, 1) / neighbours
    terms = {"Z": -1.0, "XX": size * rng.choice([-1, 1])}
    for letters, share in (("YY", 0.7 * size), ("ZZ", 0.5 * size), ("X", 0.6)):
        if rng.random() < 0.4:
            terms[letters] = share * rng.uniform(0.2, 1) * rng.choice([-1, 1])
    return {"lattice": lattice, "terms": {name: round(float(c), 3) for name, c in terms.items()}}


def build(table):
    settings = ModelSettings.model_validate(table)
    return settings.build(settings.points()[0])


@dataclass
class Truth:
    """`omega[k, band]` belongs to MOMENTA."""

    energy_per_site: float
    omega: np.ndarray


def ring_truth(table):
    """None unless the ring has a polarised ground state and a gap."""
    model = build(table)
    bands = model.lattice.cell_sites
    cells = RING_SITES // bands
    hamiltonian = supercell(model, (cells,), periodic=True).hamiltonian
    shift = tuple((site + bands) % RING_SITES for site in range(RING_SITES))
    orbits = Orbits(RING_SITES, [shift])
    even, odd = (0, 1) if hamiltonian.keeps_parity else (None, None)
    sector = orbits.sector((0,), even)
    energy, vector = _lowest(sector.matrix(hamiltonian))
    ground = sector.expand(vector)
    if np.abs(ground).argmax() != 0:
        return None
    kicks = np.array([Pauli("Y", (site,)).apply(ground) for site in range(bands)])
    kicks -= np.outer(kicks @ ground.conj(), ground)
    omega = []
    for (k,) in MOMENTA:
        # The wave Σ exp(ikj)·Xj|0…0⟩ has the eigenvalue exp(-ik) under the shift.
        sector = orbits.sector((round(-k * cells / 2) % cells,), odd)
        omega.append(_heaviest(sector.matrix(hamiltonian), sector.project(kicks).T) - energy)
    if np.min(omega) < LEAST_GAP:
        return None
    if hamiltonian.keeps_parity:
        # A particle that runs once around the ring lowers or raises its energy, by more than the
        # expansion errs. With X and Y reversed across one cut, that part changes its sign.
        twisted = Hamiltonian.from_terms(
            RING_SITES,
            (
                (word, -c if word.flips and np.ptp(word.sites) > RING_SITES // 2 else c)
                for word, c in hamiltonian.terms
            ),
        )
        energy = (energy + _lowest(Orbits(RING_SITES, []).sector((), 0).matrix(twisted))[0]) / 2
    return Truth(energy / RING_SITES, np.array(omega))


def _lowest(matrix):
    start = np.eye(1, matrix.shape[0])[0] + 1e-3
    energies, vectors = scipy.sparse.linalg.eigsh(matrix, 1, which="SA", v0=start, tol=1e-10)
    return energies[0], vectors[:, 0]


def _heaviest(matrix, start, steps=60):
    """The ascending levels that have most weight in the span of `start`, one for each column."""
    width = start.shape[1]
    basis = np.zeros((steps * width, len(start)), complex)
    projected = np.zeros((steps * width,) * 2, complex)
    block = np.linalg.qr(start)[0]
    for used in range(width, len(basis) + 1, width):
        basis[used - width : used] = block.T
        image = matrix @ block
        projected[:used, used - width : used] = (basis[:used] @ image.conj()).conj()
        image = image - basis[:used].T @ projected[:used, used - width : used]
        image -= basis[:used].T @ (basis[:used] @ image.conj()).conj()  # what rounding left
        block, triangle = np.linalg.qr(image)
        if np.abs(triangle.diagonal()).min() < 1e-6:  # free fermions end the iteration early
            break
    energies, vectors = np.linalg.eigh(projected[:used, :used], UPLO="U")
    return np.sort(energies[np.argsort(-np.linalg.norm(vectors[:width], axis=0))[:width]])
