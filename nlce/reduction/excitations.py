"""What a probe sees of a magnet, alike for the bands of PCAT and for a Green's function.

A probe is given by its `factors[k, j, a, p]`. They make its operators Aa out of the model's probed
operators p on the sublattices j, and its intensity is the sum of those of all Aa.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from nlce.arrays import Array, Reals
from nlce.clusters.cluster import Cluster
from nlce.poles import Poles
from nlce.reduction.expansion import Expansion
from nlce.reduction.green.bands import BandFinder
from nlce.reduction.green.spectrum import frequency_moments, top_frequency
from nlce.reduction.green.sums import GreenSums
from nlce.reduction.sums import Sum
from nlce.reduction.versions import Solutions, Versions, poles_of, subspaces_of
from nlce.subspace import Subspace

# The bands are summed for this many momenta at once.
_CHUNK = 1000


class Modes(NamedTuple):
    """The bands' energies and intensities, and whether they are sharp, each as [sum, k, band]."""

    omega: Reals
    weight: Reals
    is_sharp: Array


class Excitations(ABC):
    """Some sums of one expansion. Every method gives a result for each, along its first axis."""

    def __init__(
        self,
        expansion: Expansion,
        summands: Sequence[tuple[int, Mapping[Cluster, Any]]],
        eta: float = 0.0,
    ) -> None:
        self.model, self.eta = expansion.model, eta
        self._expansion, self._summands = expansion, summands

    def only(self, *numbers: int) -> Self:
        return type(self)(self._expansion, [self._summands[n] for n in numbers], self.eta)

    @abstractmethod
    def modes(self, k_over_pi: Reals, factors: Array) -> Modes: ...

    @abstractmethod
    def spectrum(self, k_over_pi: Reals, factors: Array, omega: Reals, sigma: float) -> Reals:
        """The intensity as [sum, k, ω], smeared by a Gaussian of standard deviation `sigma`."""

    @abstractmethod
    def total(self, k_over_pi: Reals, factors: Array) -> Reals:
        """The intensity at all frequencies together, as [sum, k]."""

    @property
    @abstractmethod
    def top(self) -> float:
        """A frequency below which nearly all weight lies."""


def _gaussian(distances: Reals, sigma: float) -> Reals:
    result: Reals = np.exp(-((distances / sigma) ** 2) / 2) / (sigma * np.sqrt(2 * np.pi))
    return result


class Particles(Excitations):
    """The bands of PCAT, which hold the weight of single particles alone."""

    @cached_property
    def _sums(self) -> list[Sum]:
        return [self._sum(*summand) for summand in self._summands]

    def _sum(self, order: int, subspaces: Mapping[Cluster, Subspace]) -> Sum:
        expansion = self._expansion
        clusters = expansion.scheme.embeddings(order)
        solved = {each: expansion.effective(each, subspaces[each]) for each in clusters}
        total = expansion.total(solved, order)
        assert total
        return total

    def modes(self, k_over_pi: Reals, factors: Array) -> Modes:
        omega, weight = np.full(
            (2, len(self._sums), len(k_over_pi), len(self.model.reference.flavours)), np.nan
        )
        for number, total in enumerate(self._sums):
            for start in range(0, len(k_over_pi), _CHUNK):
                among = slice(start, start + _CHUNK)
                omega[number, among] = total.omega(k_over_pi[among])
                if total.has_weights:
                    weight[number, among] = total.spectral_weight(k_over_pi[among], factors[among])
        return Modes(omega, weight, np.ones(omega.shape, bool))

    def spectrum(self, k_over_pi: Reals, factors: Array, omega: Reals, sigma: float) -> Reals:
        energies, weights, _ = self.modes(k_over_pi, factors)
        result = np.zeros((*energies.shape[:2], len(omega)))
        for band in range(energies.shape[-1]):
            result += weights[..., [band]] * _gaussian(omega - energies[..., [band]], sigma)
        return result

    def total(self, k_over_pi: Reals, factors: Array) -> Reals:
        result: Reals = self.modes(k_over_pi, factors).weight.sum(axis=-1)
        return result

    @property
    def top(self) -> float:
        return 1.1 * float(np.abs(self._sums[0].omega(self.model.lattice.zone_grid())).max())


class WholeSpectrum(Excitations):
    """A Green's function. Its spectrum has the Lorentzian half-width `eta` before any smearing."""

    _summands: Sequence[tuple[int, Mapping[Cluster, Poles]]]

    @cached_property
    def _sums(self) -> GreenSums:
        return GreenSums(self._expansion, self._summands)

    def _of_letters(self, factors: Array) -> Array:
        result: Array = factors @ np.array(self.model.probes)
        return result

    def modes(self, k_over_pi: Reals, factors: Array) -> Modes:
        finder, letters = BandFinder(self._sums), self._of_letters(factors)
        bands = [finder.bands(n, k_over_pi, letters) for n in range(len(self._summands))]
        omega, components, is_sharp, _ = map(np.array, zip(*bands, strict=True))
        return Modes(omega, np.trace(components, axis1=-2, axis2=-1).real, is_sharp)

    def spectrum(self, k_over_pi: Reals, factors: Array, omega: Reals, sigma: float) -> Reals:
        nodes, smearing = omega, None
        if sigma > self.eta / 20:  # a finer resolution would change nothing that can be seen
            # At this spacing, a plain sum gives the convolution of the two shapes to about 1e-4.
            step = min(0.7 * self.eta, 1.2 * sigma)
            nodes = np.arange(omega.min() - 4.5 * sigma, omega.max() + 4.5 * sigma + step, step)
            nodes = nodes[np.abs(nodes[:, None] - omega).min(axis=1) < 5 * sigma]
            smearing = step * _gaussian(nodes[:, None] - omega, sigma)
        z, letters = nodes + 1j * self.eta, self._of_letters(factors)
        intensity: Reals = -self._sums.components(k_over_pi, z, letters, traced=True).imag / np.pi
        return intensity if smearing is None else intensity @ smearing

    def total(self, k_over_pi: Reals, factors: Array) -> Reals:
        return frequency_moments(self._sums, k_over_pi, self._of_letters(factors), self.top)[..., 0]

    @cached_property
    def top(self) -> float:
        return top_frequency(self._sums)


def excitations_of(
    expansion: Expansion, solutions: Solutions, *, is_green: bool, eta: float = 0.0
) -> tuple[Versions[Any], Excitations]:
    """All `Versions` of a result, and their excitations under the same numbers."""
    if is_green:
        poles = Versions(expansion, solutions, poles_of)
        return poles, WholeSpectrum(expansion, poles.summands, eta)
    subspaces = Versions(expansion, solutions, subspaces_of)
    return subspaces, Particles(expansion, subspaces.summands)
