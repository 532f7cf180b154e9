"""The parts into which a Green's function falls, and which operators of each can be inverted.

With δO = O - ⟨O⟩, the connected Green's function of two ladder operators on the sites i and j is

    G[i, j](z) = ⟨δOi†·(z - H + E0)⁻¹·δOj⟩ - ⟨δOj·(z + H - E0)⁻¹·δOi†⟩.

A conserved Sz or parity makes it vanish between some operators. Those that it links are a
*channel*.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nlce.arrays import Array, Integers, Reals
from nlce.clusters.cluster import Cluster, addresses, supercell
from nlce.models.model import Model
from nlce.models.spins import real_if_possible, sigma
from nlce.poles import ADJOINTS, ALONG_Z, GAINED_SZ, LADDER, LOWERING, RAISING, Poles

# A sum of a unit's operators is active if its variance is over this part of the unit's largest.
_ACTIVE_SHARE = 0.11
# A spin-1/2 flips with a weight of 2.
_DARK_FLAVOUR = 1e-4
# The residues of this many poles are formed at once.
_CHUNK = 512


@dataclass(frozen=True, eq=False)
class Channel:
    """Some ladder `operators` that the Green's function links.

    `copies` lists all sets of operators that have this same function, `operators` first. Matrices
    have one row for each site and operator, and the operator runs fastest.
    """

    model: Model
    copies: tuple[tuple[int, ...], ...]

    @property
    def operators(self) -> tuple[int, ...]:
        return self.copies[0]

    def _units(self) -> Iterator[tuple[int, Integers, Array]]:
        """Each unit's number, its rows in a matrix, and δσ|its state⟩ as [site, letter, ·]."""
        model, size = self.model, len(self.operators)
        reference, cell_sites = model.reference, model.lattice.cell_sites
        for unit in range(len(model.magnetic_cell) * len(reference.groups)):
            cell, number = divmod(unit, len(reference.groups))
            group, state = np.array(reference.groups[number]), reference.unit_state(unit)
            images = sigma(tuple(model.spins[site] for site in group)) @ state
            images -= (images @ state.conj())[..., None] * state
            yield (
                unit,
                np.add.outer((cell * cell_sites + group) * size, range(size)).ravel(),
                images,
            )

    @cached_property
    def flavours(self) -> tuple[Array, int]:
        """The amplitudes with which the operators make each flavour, in rows, and how many flavours
        belong to this channel. One that no spin reaches belongs to none.
        """
        reference, rows, count = self.model.reference, [], 0.0
        operators = [RAISING] if reference.triplets else list(self.operators)
        for unit, places, images in self._units():
            for state in reference.flavour_states(unit):
                amplitudes = images @ state.conj() @ LADDER.T
                if (weight := np.linalg.norm(amplitudes) ** 2) > _DARK_FLAVOUR:
                    rows.append(np.zeros(len(self.projector), complex))
                    rows[-1][places] = amplitudes[:, operators].ravel()
                    count += float(np.linalg.norm(rows[-1]) ** 2 / weight)
        return np.reshape(rows, (-1, len(self.projector))), round(count)

    @cached_property
    def active(self) -> Array:
        """Columns for the sums of a magnetic cell's operators that make a particle on a unit.

        The others, such as Z on a polarised spin or a dimer's total spin, do nothing to the
        reference. Their G vanishes on a lone unit, so its inverse could not be expanded. Each
        column is scaled so that it has a variance of 1 in the reference.
        """
        model, size, columns = self.model, len(self.operators), []
        for _, places, images in self._units():
            largest = np.linalg.eigvalsh(_variances(images))[-1]
            rows = LADDER[list(self.operators)]
            variances = (_variances(rows @ images) + _variances(rows.conj() @ images).conj()) / 2
            values, vectors = np.linalg.eigh(real_if_possible(variances))
            for value, vector in zip(values, vectors.T, strict=True):
                if value > _ACTIVE_SHARE * largest / 2:
                    columns.append(np.zeros(model.magnetic_sites * size, complex))
                    columns[-1][places] = vector / np.sqrt(value)
        return real_if_possible(np.reshape(columns, (-1, model.magnetic_sites * size)).T)

    @cached_property
    def projector(self) -> Array:
        """The projector on the `active` sums, within one magnetic cell."""
        normalised = self.active / np.linalg.norm(self.active, axis=0)
        result: Array = normalised @ normalised.conj().T
        return result

    def projector_on(self, cluster: Cluster) -> Array:
        """The same on a cluster, where it links only the sites of one cell."""
        size, cells = len(self.operators), addresses(cluster.places)[0]
        rows = np.add.outer(cluster.sublattices * size, range(size)).ravel()
        together = (cells[:, None] == cells).all(axis=-1).repeat(size, 0).repeat(size, 1)
        result: Array = self.projector[np.ix_(rows, rows)] * together
        return result

    def terms(self, poles: Poles) -> tuple[Reals, Reals, Array]:
        """The places e, signs s and rows a of G[i, j](z) = Σ s·conj(a[i])·a[j]/(z - e).

        Each level gives one term at its energy, and a negative one at minus that. A uniform field
        that the clusters lack shifts both by the Sz that the operators add.
        """
        reference = self.model.reference
        own, adjoint = list(self.operators), [ADJOINTS[each] for each in self.operators]
        if reference.triplets:  # all three members of a triplet are reached as strongly
            own = adjoint = [0]
        rows = np.concatenate([poles.amplitudes[..., own], poles.amplitudes[..., adjoint].conj()])
        signs = np.repeat([1.0, -1.0], len(poles.energies))
        places = (
            signs * np.tile(poles.energies, 2) + 2 * reference.zeeman * GAINED_SZ[self.operators[0]]
        )
        is_seen = rows.any(axis=(1, 2))
        return places[is_seen], signs[is_seen], rows[is_seen].reshape(-1, rows.shape[1] * len(own))

    def green(self, poles: Poles, z: Array) -> Array:
        """A cluster's G at these complex frequencies, as [z, i, j]."""
        places, signs, rows = self.terms(poles)
        return weighted_residues(signs / (z[:, None] - places), rows)

    @cached_property
    def _scale(self) -> float:
        """G is inverted in this unit of energy, so that its blocks are all of like size."""
        return max(self.model.reference.level_spacings)

    def inverse(self, cluster: Cluster, poles: Poles, z: Array) -> Array:
        """The `pivoted` form of that, which is what is summed over the clusters."""
        return pivoted(self._scale * self.green(poles, z), self.projector_on(cluster))

    def restored(self, inverse: Array) -> Array:
        """G within a magnetic cell, from the Fourier transform of such sums."""
        return pivoted(inverse, self.projector) / self._scale


def weighted_residues(factors: Array, rows: Array) -> Array:
    """The matrices Σn factors[z, n]·conj(rows[n, i])·rows[n, j], as [z, i, j].

    A residue is Hermitian, so its real part above the diagonal and its imaginary part below hold it
    all. They are summed by one product of real matrices.
    """
    size, is_real = rows.shape[1], np.isrealobj(rows)
    first, second = np.triu_indices(size)
    parts = np.vstack([factors.real, factors.imag])
    sums = np.zeros((len(parts), len(first) * (1 if is_real else 2)))
    for start in range(0, len(rows), _CHUNK):
        chunk = rows[start : start + _CHUNK]
        residues = np.ascontiguousarray(chunk[:, first].conj() * chunk[:, second])
        sums += parts[:, start : start + _CHUNK] @ residues.view(float)
    joined = sums[: len(factors)] + 1j * sums[len(factors) :]
    even, odd = (joined, 0) if is_real else (joined[:, ::2], 1j * joined[:, 1::2])
    result = np.empty((len(factors), size, size), complex)
    result[:, first, second], result[:, second, first] = even + odd, even - odd
    return result


def _variances(images: Array) -> Array:
    """The matrix ⟨δO†·δO'⟩, from the vectors δO|state⟩ as [site, operator, ·]."""
    rows = images.reshape(-1, images.shape[-1])
    result: Array = rows.conj() @ rows.T
    return result


def channels_of(model: Model) -> list[Channel]:
    """The channels of a model, which together hold all three ladder operators."""
    reference, singly = model.reference, ((RAISING,), (LOWERING,), (ALONG_Z,))
    if reference.triplets and not reference.zeeman:
        return [Channel(model, singly)]
    if reference.flavours[0].sz is not None:
        return [Channel(model, (operators,)) for operators in singly]
    if _keeps_parity(model):
        return [Channel(model, ((RAISING, LOWERING),)), Channel(model, ((ALONG_Z,),))]
    return [Channel(model, ((RAISING, LOWERING, ALONG_Z),))]


def _keeps_parity(model: Model) -> bool:
    """Whether a half turn about Z keeps both H and the reference."""
    words = (letters for letters, *_ in (*model.site_terms, *model.bond_terms))
    cells = model.magnetic_cell.origins
    one_of_each = (replace(supercell(model, (1,) * len(cell)), origin=cell) for cell in cells)
    return all((len(word) - word.count("Z")) % 2 == 0 for word in words) and all(
        cluster.bare_states(with_particles=False).have_parity for cluster in one_of_each
    )


def pivoted(green: Array, projector: Array) -> Array:
    """Invert the active block of some matrices, and keep of the rest what that block does not give.

    With a for the active part and p for the rest, the result has the blocks

        Gaa⁻¹,   -Gaa⁻¹·Gap,   Gpa·Gaa⁻¹,   Gpp - Gpa·Gaa⁻¹·Gap.

    This is the principal pivot transform, and doing it twice gives G back. G is block-diagonal on
    clusters that no bond joins, and so the result is too, as a linked-cluster expansion needs.
    """
    if not projector.any():
        return green
    rest = np.eye(projector.shape[-1]) - projector
    active = projector @ green
    result: Array = (green - active + projector) @ np.linalg.inv(active + rest)
    return result
