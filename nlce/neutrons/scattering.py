"""The operators by which an unpolarised neutron of momentum transfer Q sees the spins.

They are the components of M(Q) = Σj fj(|Q|)·exp(iQ·rj)·gj·Sj that are perpendicular to Q. The sum
of their spectra is the intensity Σab (δab - Qa·Qb/Q²)·Sab(Q, ω), in μB² per spin and energy.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Reals
from nlce.geometry.lattice import Lattice
from nlce.models.model import Model
from nlce.neutrons.form_factors import Coefficients, form_factor


class Probe(NamedTuple):
    """Momenta with the `factors` that `nlce.reduction.excitations` takes."""

    k_over_pi: Reals
    factors: Array


def _in_space(vectors: Sequence[Sequence[float]]) -> Reals:
    return np.pad(np.array(vectors, float), ((0, 0), (0, 3 - len(vectors[0]))))


def wave_vectors(zone: Lattice, hkl: Reals) -> Reals:
    """The Cartesian Q[·, 3] of momenta in reciprocal lattice units. Missing components are 0.

    Those beyond the lattice's dimension lie across it, as if it repeated there after a length of 1.
    """
    in_space = replace(zone, translations=tuple(map(tuple, _in_space(zone.translations))))
    cell = np.vstack([in_space.translations, in_space.across])
    result: Reals = 2 * np.pi * hkl @ np.linalg.inv(cell).T[: hkl.shape[1]]
    return result


def plain_probe(model: Model, wave_vectors: Reals) -> Probe:
    """The model's own probed operators at these Q, with the phases of all sites."""
    lattice = model.lattice
    translations = _in_space(lattice.translations)
    # The sums take care of the phases along the translations.
    across = _in_space(lattice.basis) - lattice.fractional_basis @ translations
    phases = np.tile(np.exp(1j * wave_vectors @ across.T), len(model.magnetic_cell))
    return Probe(
        wave_vectors @ translations.T / np.pi, phases[..., None, None] * np.eye(len(model.probes))
    )


@dataclass(frozen=True)
class Scattering:
    """A model in the exchange form, with the `g` and any form factor of each site of its cell."""

    model: Model
    g: Reals
    form_factors: Sequence[Coefficients] = ()

    def probe(self, wave_vectors: Reals) -> Probe:
        """The neutron's operators at these Q. At Q = 0, all directions of it count alike."""
        k_over_pi, phases = plain_probe(self.model, wave_vectors)
        lengths = np.linalg.norm(wave_vectors, axis=1)
        along = wave_vectors / np.where(lengths > 1e-12, lengths, np.inf)[:, None]
        projectors = np.eye(3) - along[:, :, None] * along[:, None, :]
        projectors[lengths <= 1e-12] *= np.sqrt(2 / 3)
        moments = projectors[:, None] @ self.g
        for site, coefficients in enumerate(self.form_factors):
            moments[:, site] *= form_factor(coefficients, lengths)[:, None, None]
        cells = len(self.model.magnetic_cell)
        return Probe(k_over_pi, np.tile(moments, (1, cells, 1, 1)) @ phases)


def sphere(count: int) -> Reals:
    """Unit vectors that cover the sphere evenly, along a spiral that turns by the golden angle."""
    numbers = np.arange(count)
    heights, angles = 1 - (2 * numbers + 1) / count, np.pi * (3 - np.sqrt(5)) * numbers
    radii = np.sqrt(1 - heights**2)
    return np.stack([radii * np.cos(angles), radii * np.sin(angles), heights], axis=1)
