"""A whole band from one localised state: its translates span the band."""

import numpy as np

from nlce.arrays import Array, Reals
from nlce.exact.krylov import eigenstates, lowest
from nlce.exact.sectors import Orbits
from nlce.pauli import Pauli, bit_signs
from nlce.record import Record
from quantum.circuit import prepared
from quantum.rings.preparation import Insertion, Preparation


def translates(preparation: Preparation) -> list[Insertion]:
    """What moves the bare particle on by 0, 1, 2, … sites. A wall returns after two turns."""
    sites = preparation.cluster.sites
    if preparation.start == "wall":
        spans = [range(max(0, n - sites), min(n, sites)) for n in range(2 * sites)]
        return [Insertion(0, Pauli("Z" * len(span), tuple(span))) for span in spans]
    moves = [Pauli.on("XX", (sites // 2, (sites // 2 + n) % sites)) for n in range(1, sites)]
    return [Insertion(0, word) for word in (Pauli("", ()), *moves)]


def momenta(preparation: Preparation) -> Reals:
    """k·a/π: 2m/N for a flipped spin and m/N for a wall."""
    count = len(translates(preparation))
    return 2 * np.arange(count) / count


def band(row: Array) -> Reals:
    """The energy at each momentum, from ⟨ψ0|H|ψn⟩ along the last axis."""
    result: Reals = np.fft.ifft(row, norm="forward").real
    return result


def _bare(preparation: Preparation) -> Array:
    start = prepared(preparation.cluster.sites, preparation.rotations)
    return np.array([word.apply(start) for _, word in translates(preparation)])


def _describe(preparation: Preparation, state: Array, energies: Reals) -> Record:
    """amplitudes[k] = ⟨bare k|k⟩: its square is the weight Z(k), and its phase φ(k) is free."""
    basis, sites = np.arange(len(state)), range(preparation.cluster.sites)
    if preparation.start == "wall":
        profile = [np.vdot(state, Pauli("X", (site,)).apply(state)).real for site in sites]
    else:
        profile = [np.abs(state) ** 2 @ bit_signs(basis, 1 << site) for site in sites]
    amplitudes = np.fft.fft(_bare(preparation).conj() @ state)
    return Record({"band": energies, "amplitudes": amplitudes, "magnetisation": np.array(profile)})


def wannier_state(preparation: Preparation, angles: Reals) -> Record:
    """The band, weights and profile of a trained state, and the variance at each momentum."""
    states = np.vstack(list(preparation.inserted(angles, translates(preparation))))
    images = sum(c * word.apply(states) for word, c in preparation.hamiltonian.terms)
    energies = band(np.asarray(images) @ states[0].conj())
    variance = band(np.asarray(images) @ np.asarray(images)[0].conj()) - energies**2
    return _describe(preparation, states[0], energies) | Record({"variance": np.abs(variance)})


def exact_wannier_state(preparation: Preparation) -> Record:
    """The lowest level at each momentum, and the most localised state that these make."""
    bare = _bare(preparation)
    waves = np.fft.ifft(bare, axis=0, norm="ortho")
    energies, state = [], np.zeros(bare.shape[1], complex)
    for wave in waves:
        energy, vector = lowest_state(preparation, wave)
        amplitude = np.vdot(vector, wave)
        state += vector * amplitude / abs(amplitude) / np.sqrt(len(waves))
        energies.append(energy)
    return _describe(preparation, state, np.array(energies))


def lowest_state(preparation: Preparation, start: Array) -> tuple[float, Array]:
    """The lowest exact level that has the symmetry of `start`."""
    everything = Orbits(preparation.cluster.sites, []).sector((), None)
    spans = [(everything, start[None])]
    [(energies, vectors)] = eigenstates(preparation.hamiltonian, None, spans, lowest)
    return float(energies[0]), vectors[0]
