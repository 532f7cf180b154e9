"""From the matrices of clusters to one matrix of the infinite lattice, and on to its bands.

The sum and its Fourier transform follow Sumeet, Hörmann and Schmidt, "Quantum algorithm for one
quasi-particle excitations…" (2025), Sec. 3.4.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy

from nlce.arrays import Array, Integers, Reals
from nlce.clusters.cluster import Cluster
from nlce.clusters.placements import Pairs
from nlce.clusters.scheme import Embedding
from nlce.models.model import Model

# The pairs of sites that are embedded at once.
_CHUNK = 100_000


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
    are_sites: bool = False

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
        return cls(model, numbers, np.ones_like(numbers), positions, are_sites=True)

    def firsts_in(self, cluster: Cluster) -> Integers:
        """For each site of a cluster, the number of its first slot among the cluster's."""
        counts = self.counts[cluster.sublattices]
        result: Integers = counts.cumsum() - counts
        return result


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
        rows, columns = (
            np.exp(1j * np.pi * k_over_pi @ slots.positions.T)
            for slots in (self.rows, self.columns)
        )
        # Offsets are whole numbers, so a short table for each translation holds all exponentials.
        cells = np.ones((len(self.offsets), len(k_over_pi)), complex)
        for k, steps in zip(k_over_pi.T, self.offsets.T, strict=True):
            table = np.exp(1j * np.pi * np.outer(np.arange(steps.min(), steps.max() + 1), k))
            cells *= table[steps - steps.min()]
        phases = rows.conj()[:, :, None] * columns[:, None, :]
        result: Array = (np.tensordot(cells.T, self.amplitudes, 1).T * phases.T).T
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
    return added(_embedded(rows, columns, chunk) for chunk in _chunks(terms))


def added(parts: Iterable[Hopping]) -> Hopping:
    """The sum of matrices between the same slots, with its offsets in ascending order."""
    listed = list(parts)
    offsets, row = _distinct(np.concatenate([part.offsets for part in listed]))
    amplitudes, start = np.zeros((len(offsets), *listed[0].amplitudes.shape[1:]), complex), 0
    for part in listed:
        amplitudes[row[start : start + len(part.offsets)]] += part.amplitudes
        start += len(part.offsets)
    return replace(listed[0], offsets=offsets, amplitudes=amplitudes)


def _distinct(offsets: Integers) -> tuple[Integers, Integers]:
    """The distinct rows in ascending order, and the number of each row among them."""
    # Offsets are coded as single numbers, which can be counted without sorting them.
    longest = np.abs(offsets).max(axis=0).astype(int)
    codes = np.ravel_multi_index(tuple((offsets + longest).T), tuple(2 * longest + 1))
    is_present = np.bincount(codes) > 0
    present = np.unravel_index(np.flatnonzero(is_present), tuple(2 * longest + 1))
    return np.transpose(present) - longest, (is_present.cumsum() - 1)[codes]


def _chunks(terms: Iterable[tuple[Embedding, Array]]) -> Iterator[list[tuple[Embedding, Array]]]:
    """The terms in lists that are long enough for NumPy to be quick, and yet take little memory."""
    chunk, size = [], 0
    for term in terms:
        chunk.append(term)
        if (size := size + len(term[0].placements.pairs.weights)) > _CHUNK:
            yield chunk
            chunk, size = [], 0
    if chunk:
        yield chunk


def _embedded(rows: Slots, columns: Slots, terms: list[tuple[Embedding, Array]]) -> Hopping:
    """The sum of some terms, whose matrices are laid end to end, row by row."""
    tables = [where.placements.pairs for where, _ in terms]
    pairs = Pairs(*map(np.concatenate, zip(*tables, strict=True)))
    elements = np.concatenate([matrix.reshape(-1, *matrix.shape[2:]) for _, matrix in terms])
    # For each site of each cluster: where its first row begins, and the number of its first column.
    sites = np.array([where.cluster.sites for where, _ in terms])
    heights, widths = np.array([matrix.shape[:2] for _, matrix in terms]).T
    first_rows, first_columns = (
        np.concatenate([slots.firsts_in(where.cluster) for where, _ in terms])
        for slots in (rows, columns)
    )
    width_at = widths.repeat(sites)
    row_starts = ((heights * widths).cumsum() - heights * widths).repeat(
        sites
    ) + first_rows * width_at
    shift = (sites.cumsum() - sites).repeat([len(table.weights) for table in tables])
    # The tables list each pair once, so the pairs of two sites are added again in reverse.
    apart = pairs.first != pairs.second
    i, j, starts, ends = (
        np.concatenate([one, other[apart]])
        for one, other in (
            (pairs.first + shift, pairs.second + shift),
            (pairs.second + shift, pairs.first + shift),
            (pairs.starts, pairs.ends),
            (pairs.ends, pairs.starts),
        )
    )
    weights = np.concatenate([pairs.weights, pairs.weights[apart]])
    offsets, hop = _distinct(np.concatenate([pairs.offsets, -pairs.offsets[apart]]))
    shape = len(offsets), len(rows.positions), len(columns.positions)
    targets = (hop * shape[1] + rows.firsts[starts]) * shape[2] + columns.firsts[ends]
    sources, width = row_starts[i] + first_columns[j], width_at[i]
    heights, widths = rows.counts[starts], columns.counts[ends]
    entries = []
    for a, b in itertools.product(range(rows.counts.max()), range(columns.counts.max())):
        has = np.flatnonzero((a < heights) & (b < widths))
        places = targets[has] + a * shape[2] + b, sources[has] + a * width[has] + b
        entries.append((weights[has], *places))
    factors, *indices = map(np.concatenate, zip(*entries, strict=True))
    summing = scipy.sparse.coo_array((factors, indices), shape=(math.prod(shape), len(elements)))
    # The real and imaginary parts are summed as two columns, which spares complex products.
    flat = np.ascontiguousarray(elements, complex).reshape(len(elements), -1).view(float)
    amplitudes = np.ascontiguousarray(summing @ flat).view(complex)
    return Hopping(rows, columns, offsets, amplitudes.reshape(*shape, *elements.shape[1:]))


def band_amplitudes(
    bands: Array, transitions: Hopping, k_over_pi: Reals, factors: Array | None = None
) -> Array:
    """The amplitudes ⟨k, band|O(k)|ground state⟩ per site, as [k, band, probed operator O].

    With u = bands[k, flavour, band] the eigenvectors of H_eff(k), B the Fourier transform of
    `transitions` and n the sites of a magnetic cell, they are Σab conj(u[k, a, band])·B[k, a,
    b]/√n. Their squared magnitudes add up to the spectral weight. With `factors[k, site, A, O]`
    they are those of other operators A, which differ from site to site.
    """
    bloch = transitions.bloch(k_over_pi)
    if factors is None:
        summed = np.tensordot(bloch, transitions.columns.model.phases_across(), (2, 0))
    else:
        summed = np.einsum("kfjo,kjao->kfa", bloch, factors, optimize=True)
    projected: Array = bands.conj().transpose(0, 2, 1) @ summed
    return projected / math.sqrt(len(transitions.columns.positions))


def intensities(amplitudes: Array) -> Reals:
    """The spectral weight as [k, band], from `band_amplitudes`."""
    result: Reals = (np.abs(amplitudes) ** 2).sum(axis=-1)
    return result
