"""Sums of cluster matrices over the infinite lattice, and their Fourier transform."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.clusters.boxes import Box
from nlce.clusters.cluster import addresses
from nlce.geometry.lattice import Lattice


@dataclass(frozen=True)
class Hopping:
    """A translation-invariant matrix, perhaps a stack of them.

    amplitudes[..., r, a, b] links site a of cell 0 with site b of cell offsets[r].
    """

    lattice: Lattice
    offsets: Integers
    amplitudes: Array

    def bloch(self, k_over_pi: Reals) -> Array:
        """M(k)[..., k, a, b] = Σ exp(-ik·ra) M[a, b] exp(ik·rb), with the sites' true positions."""
        cells = np.exp(1j * np.pi * k_over_pi @ self.offsets.T)
        sites = np.exp(1j * np.pi * k_over_pi @ self.lattice.fractional_basis.T)
        summed = np.einsum("kr,...rab->...kab", cells, self.amplitudes, optimize=True)
        result: Array = sites.conj()[:, :, None] * summed * sites[:, None, :]
        return result

    def bands(self, k_over_pi: Reals) -> Reals:
        """Ascending eigenvalues [..., k, band]."""
        result: Reals = np.linalg.eigvalsh(self.bloch(k_over_pi))
        return result


def embed(lattice: Lattice, parts: Iterable[tuple[Box, float, Array]]) -> Hopping:
    """Σ weight · matrix over (box, weight, matrix), each matrix in its cluster's numbering."""
    steps, starts, ends, values = [], [], [], []
    for box, weight, matrix in parts:
        cell, index = addresses(lattice, box.cells)
        i, j = np.indices(matrix.shape[-2:]).reshape(2, -1)
        sites = np.array(box.sites)
        steps.append(cell[j] - cell[i])
        starts.append(index[i])
        ends.append(index[j])
        values.append(weight * np.moveaxis(matrix[..., sites[i], sites[j]], -1, 0))
    step = np.concatenate(steps)
    reach = int(step.max())
    codes = np.ravel_multi_index(tuple(step.T + reach), (2 * reach + 1,) * lattice.dimension)
    _, first, slot = np.unique(codes, return_index=True, return_inverse=True)
    size = lattice.cell_sites
    amplitudes = np.zeros((len(first), size, size, *values[0].shape[1:]), complex)
    where = (slot, np.concatenate(starts), np.concatenate(ends))
    np.add.at(amplitudes, where, np.concatenate(values))
    return Hopping(lattice, step[first], np.moveaxis(amplitudes, (0, 1, 2), (-3, -2, -1)))


def band_amplitudes(bands: Array, transitions: Hopping, k_over_pi: Reals) -> Array:
    """⟨k, band|X(k)|ground state⟩ per site, as [k, band], from the vectors bands[k, site, band]."""
    projected: Array = np.einsum("kan,kab->kn", bands.conj(), transitions.bloch(k_over_pi))
    return projected / math.sqrt(transitions.lattice.cell_sites)
