"""A whole band of a ring from one localised state, whose translates span the band.

A bare particle at one place is an equal superposition of all momenta. A circuit that commutes with
translations cannot change their shares, so lowering the energy takes each momentum to its lowest
level |k⟩. The result is a Wannier state ψ0, with translates ψn by n sites:

    |ψ0⟩ = Σk exp(iφk)·|k⟩ / √N,   E(k) = Σn exp(ikn)·⟨ψ0|H|ψn⟩.

The particle is a magnon, a flipped spin, or a soliton, a domain wall (Jaiswal, Lovas and Balents,
2025, Secs. III and IV). States are full vectors, of shape [2^N].
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.exact.chebyshev import PauliOperator
from nlce.exact.krylov import eigenstates, lowest
from nlce.exact.sectors import Orbits
from nlce.geometry.isometry import Permutation
from nlce.linear_algebra import orthonormal
from nlce.models.pauli import Hamiltonian, Pauli, bit_signs
from nlce.models.polarised import prepared
from nlce.models.ring_starts import LOCALISED, Start, particle_moves
from nlce.record import Record
from nlce.reduction.accuracy import resolution
from quantum.rings.preparation import Preparation
from quantum.simulators.insertions import Insertion

# Takes H and a start, and gives the lowest energy that it finds from there, with its state.
Eigensolver = Callable[[Hamiltonian, Array], tuple[float, Array]]
# A gap below this part of the field is not a magnon's.
_ORDERED_GAP = 0.02


def translates(preparation: Preparation) -> list[Insertion]:
    """The insertions that move the bare particle on by 0, 1, 2, … sites.

    They act before the circuit, which commutes with translations, and so they give the ψn. A flip
    has N translates. A wall has 2N, since it returns only after two turns around the ring.
    """
    moves = particle_moves(preparation.start, preparation.cluster.sites)
    return [Insertion(0, word) for word in moves]


def translate_shifts(count: int) -> tuple[Permutation, ...]:
    """How each translation of the ring permutes a particle's `count` translates."""
    return tuple(tuple(np.roll(range(count), step).tolist()) for step in range(count))


def starts_by_role(ring: Cluster, *, is_magnon: bool) -> dict[str, Start]:
    """The states that a band and its gap take, each with the start that leads to it."""
    if not is_magnon:
        return {"ground state": "even-cat", "particle": "wall"}
    starts: dict[str, Start] = {"ground state": "even", "particle": "flip"}
    # Where Sz is conserved, the odd states other than the band have three flips or more.
    if not ring.hamiltonian.conserves_sz:
        # Every spin flipped is odd, and at rest, only on a ring of odd length.
        starts["odd sector"] = "all-flipped" if ring.sites % 2 else "odd-cat"
    return starts | {"Bell pair": "bell"}


def has_solitons(ring: Cluster) -> bool:
    """Whether the ring is a ferromagnetic Ising chain of nearest neighbours with parity."""
    terms = ring.hamiltonian.terms
    return (
        {word.letters for word, _ in terms} == {"XX", "Z"}
        and all(bond.offset in ((1,), (-1,)) for _, bond, _ in ring.model.bond_terms)
        and all(coefficient < 0 for word, coefficient in terms if word.letters == "XX")
    )


def transverse_field(ring: Cluster) -> float:
    """The field h, which is half of what a flip costs without any couplings."""
    return ring.model.reference.level_spacings[0] / 2


def ising_coupling(ring: Cluster) -> float:
    """The largest J of the terms -J·XX. The chain is ordered where it exceeds the field."""
    return max(-coefficient for word, coefficient in ring.hamiltonian.terms if word.letters == "XX")


def is_ordering(ring: Cluster, gap: float) -> bool:
    """Whether an exact gap is so small that it is the splitting of two ordered states."""
    return 0 <= gap + resolution(ring.hamiltonian) < _ORDERED_GAP * transverse_field(ring)


def momenta(preparation: Preparation) -> Reals:
    """The band's momenta in units of π: 2m/N for a flipped spin, and m/N for a wall."""
    count = len(translates(preparation))
    return 2 * np.arange(count) / count


def band(row: Array) -> Reals:
    """The energy E(k) = Σn exp(ikn)·⟨ψ0|H|ψn⟩ at each momentum, with n along the last axis."""
    result: Reals = np.fft.ifft(row, norm="forward").real
    return result


def _start(preparation: Preparation) -> Array:
    return prepared(preparation.cluster.sites, preparation.rotations)


def _bare(preparation: Preparation) -> Array:
    """The translates of the bare particle, in rows."""
    start = _start(preparation)
    return np.array([word.apply(start) for _, word in translates(preparation)])


def _translated(preparation: Preparation, angles: Reals) -> Array:
    """The translates ψn of the trained state, in rows."""
    return np.vstack(list(preparation.inserted(angles, translates(preparation))))


def _waves(translated: Array) -> Array:
    """The states of definite momentum, Σn exp(ikn)·|ψn⟩ over the root of their number, in rows."""
    return np.fft.ifft(translated, axis=0, norm="ortho")


def _describe(preparation: Preparation, state: Array, energies: Reals) -> Record:
    """Make the record of a Wannier state: its band, its amplitudes and its magnetisation.

    amplitudes[k] = ⟨bare k|k⟩·exp(iφk). Its squared size is the weight at that momentum, and its
    phase is left free by the energy. The magnetisation is ⟨Z⟩ on each site, or ⟨X⟩ for a wall.
    """
    basis, sites = np.arange(len(state)), range(preparation.cluster.sites)
    if preparation.start == "wall":
        profile = [np.vdot(state, Pauli("X", (site,)).apply(state)).real for site in sites]
    else:
        profile = [np.abs(state) ** 2 @ bit_signs(basis, 1 << site) for site in sites]
    amplitudes = np.fft.fft(_bare(preparation).conj() @ state)
    return Record({"band": energies, "amplitudes": amplitudes, "magnetisation": np.array(profile)})


def wannier_state(preparation: Preparation, angles: Reals) -> Record:
    """The band, weights and profile of a trained state, and the variance at each momentum."""
    states = _translated(preparation, angles)
    terms = preparation.hamiltonian.terms
    images = np.asarray(sum(coefficient * word.apply(states) for word, coefficient in terms))
    energies = band(images @ states[0].conj())
    variance = band(images @ images[0].conj()) - energies**2  # the "band" of H², less E(k)²
    return _describe(preparation, states[0], energies) | Record({"variance": np.abs(variance)})


def ideal_state(preparation: Preparation, angles: Reals | None, solver: Eigensolver) -> Record:
    """Make the record that a perfect circuit would give, as far as `solver` finds it.

    The solver sets out from the state that `angles` make or, without them, from the bare start. For
    a localised particle it finds the lowest level at each momentum, and these are added up with the
    phases that make the most localised state.
    """
    hamiltonian = preparation.hamiltonian
    if preparation.start not in LOCALISED:
        start = _start(preparation) if angles is None else preparation.state(angles)
        return Record(facts={"energy": solver(hamiltonian, start)[0], "residual": 0.0})
    bare = _waves(_bare(preparation))
    starts = bare if angles is None else _waves(_translated(preparation, angles))
    energies, state = np.empty(len(bare)), np.zeros(bare.shape[1], complex)
    for number, start in enumerate(starts):
        energies[number], vector = solver(hamiltonian, start)
        phase = np.exp(1j * np.angle(np.vdot(vector, bare[number])))
        state += vector * phase / np.sqrt(len(bare))
    facts = {"energy": float(energies.mean()), "residual": 0.0}
    return _describe(preparation, state, energies) | Record({"variance": 0 * energies}, facts)


def exact_state(preparation: Preparation) -> Record:
    """The exact state at which a preparation's circuit aims."""
    if preparation.start != "bell":
        return ideal_state(preparation, None, lowest_state)
    # A Bell pair is a sum of two translates of the flip, so its energy follows from the band.
    record = ideal_state(replace(preparation, start="flip"), None, lowest_state)
    return record | Record(facts={"energy": bell_energy(record.arrays["band"])})


def lowest_state(hamiltonian: Hamiltonian, start: Array) -> tuple[float, Array]:
    """The lowest exact level that has the symmetry of `start`."""
    everything = Orbits(hamiltonian.sites, []).sector((), None)
    [(energies, vectors)] = eigenstates(
        PauliOperator(hamiltonian, None), [(everything, start[None])], lowest
    )
    return float(energies[0]), vectors[0]


def bell_energy(energies: Reals) -> float:
    """The energy of a flip that two neighbours share: the band's mean with weights 1 + cos k."""
    weights = 1 + np.cos(2 * np.pi * np.arange(len(energies)) / len(energies))
    return float(np.mean(weights * energies))


def magnon_purity(ring: Cluster) -> Reals:
    """For each level of the exact band, its weight in the span of X(k)|g⟩ and Y(k)|g⟩.

    Here g is the ground state, and X(k) the Fourier transform of the Xi. Y alone would not do. It
    is the commutator of H with X, so a level's weight in it falls as ω², and a soft magnon would
    not count as one.
    """
    hamiltonian, particle = ring.hamiltonian, Preparation(ring, "flip", 1)
    ground = lowest_state(hamiltonian, prepared(ring.sites))[1]
    sites = [(ring.sites // 2 + n) % ring.sites for n in range(ring.sites)]
    kicks = [
        _waves(np.array([Pauli(letter, (site,)).apply(ground) for site in sites], dtype=complex))
        for letter in "XY"
    ]
    purity = []
    for wave, *kicked in zip(_waves(_bare(particle)), *kicks, strict=True):
        span = orthonormal(np.array(kicked), [], 1e-6)
        purity.append(np.linalg.norm(span.conj() @ lowest_state(hamiltonian, wave)[1]) ** 2)
    return np.array(purity)


def weight_outside_sector(preparation: Preparation, angles: Reals) -> float:
    """How much of a trained state has another number of flips than its start."""
    start, state = _start(preparation), preparation.state(angles)
    flips = np.bitwise_count(np.arange(len(state)))
    return float(np.linalg.norm(state[flips != flips[np.abs(start).argmax()]]) ** 2)


def localised_weight(amplitudes: Array) -> float:
    """Z = |⟨bare particle|Wannier state⟩|², from the amplitudes at each momentum."""
    return float(abs(amplitudes.mean()) ** 2)


def relative_phases(amplitudes: Array) -> Reals:
    """The phase at each momentum, measured from that of the mean amplitude."""
    result: Reals = np.angle(amplitudes * amplitudes.mean().conj())
    return result
