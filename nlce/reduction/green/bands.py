"""The bands of a Green's function: at each momentum, its poles of most weight.

One is taken for each flavour of the magnetic cell. They are weighed by the operators that make the
flavours, so that a band is found also where the probed operators do not see it.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nlce.arrays import Array, Reals
from nlce.poles import GAINED_SZ
from nlce.reduction.green.channels import Channel
from nlce.reduction.green.continuation import Fitted, positive_poles
from nlce.reduction.green.sums import GreenSums

# G is sampled this far above the real axis, and over this range, in costs of a bare particle.
_HEIGHT = 0.35
_SAMPLES = np.arange(-1.5, 3.5, 0.7 * _HEIGHT) + 1j * _HEIGHT
_FARTHEST = 8.0
# The fit of the poles is exact to this part of a bare particle's cost at best.
FIT_ROUNDING = 3e-7
# The gap's momentum over π is found to about this.
_FINEST_STEP = 5e-5
# A pole with less weight than this, where a bare particle has 1, is no band.
_LEAST_WEIGHT = 0.02
# Poles that lie within this part of a bare particle's cost may be the halves of one band.
_NEARBY = 0.5
# A pole is sharp if its spread is below this part of the way to the nearest rival, which is any
# other with this part of its weight. In a continuum, poles lie only a spread or two apart.
_SHARP, _RIVAL = 0.25, 0.25


class Bands(NamedTuple):
    """Ascending bands as [k, band], with NaN where there is no pole of any weight.

    `components` are their residues in `GreenSums.components`, as [k, band, a, b]. `sz` is what
    they add to the conserved spin, if there is one.
    """

    omega: Reals
    components: Array
    is_sharp: Array
    sz: Reals


class _Pole(NamedTuple):
    omega: float
    is_sharp: bool
    sz: float
    channel: Channel
    copy: tuple[int, ...]
    row: Array


def _weigher(channel: Channel) -> Array:
    """The matrix that takes a pole's row to its parts in the flavours, 1 for a bare particle."""
    seen = channel.flavours[0] @ channel.active
    weights, vectors = np.linalg.eigh(seen.conj().T @ seen)
    is_seen = weights > _LEAST_WEIGHT
    result: Array = channel.active @ vectors[:, is_seen] / np.sqrt(weights[is_seen])
    return result


def _heaviest(parts: Array, places: Reals, count: int) -> list[int]:
    """The numbers of up to `count` poles, from their parts[pole, ·] in the flavours.

    Each has the most weight that it does not share with an earlier one nearby. So if a band splits
    in two, its second half does not take the place of another band.
    """
    nearness = np.exp(-(((places[:, None] - places) / _NEARBY) ** 2))
    left, chosen = parts @ parts.conj().T * nearness, list[int]()
    free = np.flatnonzero(left.diagonal().real > _LEAST_WEIGHT).tolist()
    while free and len(chosen) < count:
        chosen.append(best := free.pop(int(left.diagonal().real[free].argmax())))
        left = left - np.outer(left[:, best], left[best]) / (left[best, best] + 1e-12)
    return chosen


class BandFinder:
    """Finds the bands of each of the `sums`, at any momenta."""

    def __init__(self, sums: GreenSums) -> None:
        self._sums, flavours = sums, sums.model.reference.flavours
        self.cost = max(sums.model.reference.level_spacings)
        self._count, self._has_sz = len(flavours), flavours[0].sz is not None
        self._z = np.append(0, self.cost * _SAMPLES)
        self._origins = {each: self._origin(each) for each in sums.channels if each.active.size}
        self._weighers = {channel: _weigher(channel) for channel in self._origins}
        self._inverses = {
            channel: sums.inverses(channel, origin + self._z)
            for channel, origin in self._origins.items()
        }

    def _origin(self, channel: Channel) -> float:
        """A frequency between a channel's positive terms and its negative ones.

        A uniform field moves it away from zero. In a saturated magnet, one kind is missing.
        """
        if len(channel.operators) > 1 or not GAINED_SZ[channel.operators[0]]:
            return 0.0
        places, signs, rows = channel.terms(self._sums.largest)
        is_heavy = (np.abs(rows) ** 2).sum(axis=1) > 1e-2
        above, below = places[is_heavy & (signs > 0)], places[is_heavy & (signs < 0)]
        if len(above) and len(below):
            return float(above.min() + below.max()) / 2
        return float(above.min() - self.cost if len(above) else below.max() + self.cost)

    def bands(self, summand: int, k_over_pi: Reals, factors: Array) -> Bands:
        """The bands of one sum. `factors` are as for `GreenSums.components`."""
        shape, sums = (len(k_over_pi), self._count), self._sums
        found = Bands(
            np.full(shape, np.nan),
            np.full((*shape, factors.shape[2], factors.shape[2]), np.nan, complex),
            np.zeros(shape, bool),
            np.full(shape, np.nan),
        )
        for number, k in enumerate(k_over_pi[:, None]):
            poles = [pole for channel in self._origins for pole in self._poles(channel, summand, k)]
            for band, pole in enumerate(sorted(poles, key=self._rank)[: self._count]):
                residue = np.outer(pole.row.conj(), pole.row)[None, None]
                parts = sums.of_spins(pole.channel, residue, k, factors[[number]], [pole.copy])
                values = pole.omega, parts[0, 0], pole.is_sharp, pole.sz
                for array, value in zip(found, values, strict=True):
                    array[number, band] = value
        return found

    def _rank(self, pole: _Pole) -> float:
        """The energy, with degenerate bands parted by their Sz."""
        return pole.omega - 1e-9 * self.cost * float(np.nan_to_num(pole.sz))

    def _poles(self, channel: Channel, summand: int, k: Reals) -> list[_Pole]:
        inverse = self._sums.at_momenta(channel, self._inverses[channel][summand], k)[0]
        green, rounding = channel.restored(inverse), self._sums.expansion.rounding
        fitted = positive_poles(self._z, green, channel.active, rounding)
        fitted = Fitted(*(part[fitted.places < _FARTHEST * self.cost] for part in fitted))
        are_sharp = self._are_sharp(fitted, fitted.rows @ channel.active)
        parts = fitted.rows @ self._weighers[channel]
        chosen = _heaviest(parts, fitted.places / self.cost, channel.flavours[1])
        return [
            _Pole(
                fitted.places[n] + self._origins[channel],
                are_sharp[n],
                GAINED_SZ[copy[0]] if self._has_sz else np.nan,
                channel,
                copy,
                fitted.rows[n],
            )
            for copy in channel.copies
            for n in chosen
        ]

    def _are_sharp(self, fitted: Fitted, seen: Array) -> Array:
        """Whether each pole stands apart. Another band is no rival, as other operators make it."""
        shared = np.abs(seen.conj() @ seen.T) ** 2
        is_rival = (shared > _RIVAL * shared.diagonal()[:, None]) & ~np.eye(len(seen), dtype=bool)
        distances = np.abs(fitted.places[:, None] - fitted.places)
        room = distances.min(axis=1, initial=self.cost, where=is_rival)
        result: Array = fitted.spreads < _SHARP * room + 1e-4 * self.cost
        return result

    def stiffness(self, summand: int, k_over_pi: Reals) -> Reals:
        """The least inverse static susceptibility at each k. In a stable state it is positive."""
        least = np.full(len(k_over_pi), np.inf)
        for channel, inverses in self._inverses.items():
            inverse = inverses[summand]
            static = replace(inverse, amplitudes=inverse.amplitudes[:, :, :, :1])
            dual = np.linalg.pinv(channel.active)
            active = dual @ self._sums.at_momenta(channel, static, k_over_pi)[:, 0] @ dual.conj().T
            least = np.minimum(least, -np.linalg.eigvalsh(active)[:, -1])
        return least

    def gap_momentum(self, summand: int, tried: Reals) -> Reals:
        """Where the lowest band is least, as [1, axis].

        The search starts from the best of the `tried` momenta and of a coarse grid. It walks
        downhill, and halves its step wherever no neighbour is lower.
        """
        grid, sites = self._sums.model.lattice.zone_grid(), self._sums.model.magnetic_sites
        step = 2 * grid[1, -1]
        k = np.vstack([tried, grid[np.isclose(grid / step, np.rint(grid / step)).all(axis=1)]])
        around = np.vstack([0 * grid[0], *(sign * np.eye(grid.shape[1]) for sign in (1, -1))])
        while step > _FINEST_STEP:
            omega = self.bands(summand, k, np.ones((len(k), sites, 1, 3))).omega[:, 0]
            # Among momenta that differ only by the fit's error, the first is kept.
            best = int(np.argmax(omega <= np.fmin.reduce(omega) + FIT_ROUNDING * self.cost / 4))
            step /= 2 if best == 0 else 1
            k = k[best] + step * around
        return k[:1]
