"""From the matrices of clusters to one matrix of the infinite lattice, and on to its bands.

The sum and its Fourier transform follow Sumeet, Hörmann and Schmidt, "Quantum algorithm for one
quasi-particle excitations…" (2025), Sec. 3.4.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.clusters.cluster import addresses
from nlce.clusters.scheme import Embedding
from nlce.geometry.lattice import Lattice


@dataclass(frozen=True)
class Hopping:
    """A matrix between the sites of the infinite lattice that is alike in every cell.

    amplitudes[r, a, b] links site a of cell 0 with site b of the cell offsets[r].
    """

    lattice: Lattice
    offsets: Integers
    amplitudes: Array

    def bloch(self, k_over_pi: Reals) -> Array:
        """The Fourier transform B[k, a, b] = Σr exp(-ik·ra)·amplitudes[r, a, b]·exp(ik·rb).

        ra and rb are the sites' true positions, and k_over_pi is [k, translation].
        """
        cells = np.exp(1j * np.pi * k_over_pi @ self.offsets.T)
        sites = np.exp(1j * np.pi * k_over_pi @ self.lattice.fractional_basis.T)
        summed = np.einsum("kr,rab->kab", cells, self.amplitudes, optimize=True)
        result: Array = sites.conj()[:, :, None] * summed * sites[:, None, :]
        return result

    def bands(self, k_over_pi: Reals) -> Reals:
        """The eigenvalues of `bloch`, as [k, band] and ascending in band."""
        result: Reals = np.linalg.eigvalsh(self.bloch(k_over_pi))
        return result


def embed(lattice: Lattice, terms: Iterable[tuple[Embedding, Array]]) -> Hopping:
    """Σ weight·matrix over all translations of these embeddings, each with its cluster's matrix.

    Every element [i, j] of a cluster's matrix adds to the amplitude between the two places on which
    sites i and j land. By translation invariance only the offset between their cells matters.
    """
    offsets, starts, ends, values = [], [], [], []
    for embedding, matrix in terms:
        cells, sites = addresses(embedding.places)
        i, j = np.indices(matrix.shape).reshape(2, -1)
        offsets.append(cells[j] - cells[i])
        starts.append(sites[i])
        ends.append(sites[j])
        values.append(embedding.weight * matrix.ravel())
    offset = np.concatenate(offsets)
    # Offsets are coded as single numbers, because sorting those is far faster than sorting rows.
    longest = int(offset.max())
    codes = np.ravel_multi_index(tuple(offset.T + longest), (2 * longest + 1,) * lattice.dimension)
    _, first, row = np.unique(codes, return_index=True, return_inverse=True)
    amplitudes = np.zeros((len(first), lattice.cell_sites, lattice.cell_sites), complex)
    where = (row, np.concatenate(starts), np.concatenate(ends))
    np.add.at(amplitudes, where, np.concatenate(values))
    return Hopping(lattice, offset[first], amplitudes)


def band_amplitudes(bands: Array, transitions: Hopping, k_over_pi: Reals) -> Array:
    """The amplitudes ⟨k, band|X(k)|ground state⟩ per site, as [k, band].

    With u = bands[k, site, band] the eigenvectors of H_eff(k), B the Fourier transform of
    `transitions` and n the sites of a cell, they are Σab conj(u[k, a, band])·B[k, a, b]/√n. Their
    squared magnitude is the spectral weight.
    """
    projected: Array = np.einsum("kan,kab->kn", bands.conj(), transitions.bloch(k_over_pi))
    return projected / math.sqrt(transitions.lattice.cell_sites)
