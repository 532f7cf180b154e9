"""From the matrices of clusters to one matrix of the infinite lattice, and on to its bands.

The sum and its Fourier transform follow Sumeet, Hörmann and Schmidt, "Quantum algorithm for one
quasi-particle excitations…" (2025), Sec. 3.4.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.clusters.cluster import Place, addresses
from nlce.clusters.scheme import Embedding
from nlce.models.model import Model


class Slots(NamedTuple):
    """The things of a magnetic cell that the rows or columns of a matrix stand for.

    They are its flavours or its sites. Sublattice s holds counts[s] of them, from number firsts[s]
    on; a unit's flavours are counted to its first site. `positions` are within the crystal's cell,
    as [slot, translation].
    """

    model: Model
    firsts: Integers
    counts: Integers
    positions: Reals

    @classmethod
    def of_flavours(cls, model: Model) -> Self:
        flavours, basis = model.reference.flavours, model.lattice.fractional_basis
        leaders = np.array([flavour.sublattices[0] for flavour in flavours])
        is_led = np.arange(model.magnetic_sites)[:, None] == leaders
        centres = [
            basis[np.mod(flavour.sublattices, len(basis))].mean(axis=0) for flavour in flavours
        ]
        return cls(model, is_led.argmax(axis=1), is_led.sum(axis=1), np.array(centres))

    @classmethod
    def of_sites(cls, model: Model) -> Self:
        numbers = np.arange(model.magnetic_sites)
        positions = np.tile(model.lattice.fractional_basis, (len(model.magnetic_cell), 1))
        return cls(model, numbers, np.ones_like(numbers), positions)

    def on(self, places: tuple[Place, ...]) -> tuple[Integers, Integers]:
        """The cell and the number of each slot on these places, in the order of a cluster's."""
        cells, sites = addresses(places)
        sublattices = self.model.sublattices(cells, sites)
        counts = self.counts[sublattices]
        numbers = np.repeat(self.firsts[sublattices] - np.cumsum(counts) + counts, counts)
        return np.repeat(cells, counts, axis=0), numbers + np.arange(len(numbers))


@dataclass(frozen=True)
class Hopping:
    """A matrix on the infinite lattice that is alike in every magnetic cell.

    amplitudes[r, a, b] links slot a of the `rows` with the slot b of the `columns` that lies
    offsets[r] crystal cells further on. Any further axes are carried along.
    """

    rows: Slots
    columns: Slots
    offsets: Integers
    amplitudes: Array

    def bloch(self, k_over_pi: Reals) -> Array:
        """The Fourier transform B[k, a, b] = Σr exp(-ik·ra)·amplitudes[r, a, b]·exp(ik·rb).

        ra and rb are the slots' true positions, and k_over_pi is [k, translation].
        """
        cells, rows, columns = (
            np.exp(1j * np.pi * k_over_pi @ vectors.T)
            for vectors in (self.offsets, self.rows.positions, self.columns.positions)
        )
        phases = rows.conj()[:, :, None] * columns[:, None, :]
        result: Array = (np.tensordot(cells, self.amplitudes, 1).T * phases.T).T
        return result

    def bands(self, k_over_pi: Reals) -> Reals:
        """The eigenvalues of `bloch`, as [k, band] and ascending in band."""
        result: Reals = np.linalg.eigvalsh(self.bloch(k_over_pi))
        return result


def embed(rows: Slots, columns: Slots, terms: Iterable[tuple[Embedding, Array]]) -> Hopping:
    """Σ weight·matrix over all translations of these embeddings, each with its cluster's matrix.

    Every element [i, j] of a cluster's matrix adds to the amplitude between the two places on which
    i and j land. By translation invariance only the offset between their cells matters.
    """
    offsets, starts, ends, values = [], [], [], []
    for embedding, matrix in terms:
        row_cells, row_numbers = landing = rows.on(embedding.places)
        column_cells, column_numbers = landing if columns is rows else columns.on(embedding.places)
        i, j = np.indices(matrix.shape[:2]).reshape(2, -1)
        offsets.append(column_cells[j] - row_cells[i])
        starts.append(row_numbers[i])
        ends.append(column_numbers[j])
        values.append(embedding.weight * matrix[i, j])
    offset, value = np.concatenate(offsets), np.concatenate(values)
    # Offsets are coded as single numbers, because sorting those is far faster than sorting rows.
    longest = int(offset.max())
    codes = np.ravel_multi_index(tuple(offset.T + longest), (2 * longest + 1,) * offset.shape[1])
    _, first, row = np.unique(codes, return_index=True, return_inverse=True)
    shape = len(first), len(rows.positions), len(columns.positions), *value.shape[1:]
    amplitudes = np.zeros(shape, complex)
    np.add.at(amplitudes, (row, np.concatenate(starts), np.concatenate(ends)), value)
    return Hopping(rows, columns, offset[first], amplitudes)


def band_amplitudes(bands: Array, transitions: Hopping, k_over_pi: Reals) -> Array:
    """The amplitudes ⟨k, band|O(k)|ground state⟩ per site, as [k, band, probed operator O].

    With u = bands[k, flavour, band] the eigenvectors of H_eff(k), B the Fourier transform of
    `transitions` and n the sites of a magnetic cell, they are Σab conj(u[k, a, band])·B[k, a,
    b]/√n. Their squared magnitudes add up to the spectral weight.
    """
    projected: Array = bands.conj().transpose(0, 2, 1) @ transitions.bloch(k_over_pi).sum(axis=2)
    return projected / math.sqrt(len(transitions.columns.positions))


def intensities(amplitudes: Array) -> Reals:
    """The spectral weight as [k, band], from `band_amplitudes`."""
    result: Reals = (np.abs(amplitudes) ** 2).sum(axis=-1)
    return result
