"""The error of cutting off a coupling that falls off with the distance.

What is cut off is weak, so its first order of perturbation theory is taken, as if all its bonds
acted in phase. A bond A·B with the mean values a and b adds a·b to the energy. It shifts a particle
by b times the change in A, which is 2 at most, and lets it hop by the product of the spreads of A
and B. A soft mode feels all that more, by the ratio of a bare particle's cost to its own.
"""

from typing import NamedTuple

import numpy as np

from nlce.arrays import Array
from nlce.models.model import Model

_MARGIN = 1.2


class RangeErrors(NamedTuple):
    """The errors in the energy per site, in a bare particle's cost, and the typical such `cost`."""

    energy: float
    particle: float
    cost: float

    def of_band(self, omega: Array) -> Array:
        """The error in these values of ω. It is NaN where they are not positive."""
        result: Array = self.particle * np.maximum(
            1, self.cost / np.where(omega > 0, omega, np.nan)
        )
        return result


def range_errors(model: Model, gap: float) -> RangeErrors:
    """What the model's `neglected` couplings would change. It is NaN if their sum is infinite.

    `gap` is NaN where no band is known.
    """
    reference, axes = model.reference, np.array(model.axes)
    cost, unit_sites = max(reference.level_spacings), max(map(len, reference.groups))
    means = np.abs(reference.moments).max(axis=0)
    spreads = np.sqrt(np.maximum(reference.fluctuations.max(axis=0), 0))
    softest = gap if 0 < gap < cost else cost
    # The ground state's correlations are taken to be as strong as between nearest neighbours.
    strongest = max(
        (spreads @ np.abs(each) @ spreads for each in model.bond_matrices().values()), default=0.0
    )
    correlation = min(1.0, strongest / softest)
    energy = particle = 0.0
    for matrix, total in model.neglected:
        sizes = np.abs(axes @ matrix @ axes.T) * (total if np.isfinite(total) else np.nan)
        hopping, shift = (
            spreads @ sizes @ spreads,
            2 * np.maximum(sizes @ means, means @ sizes).sum(),
        )
        energy += (means @ sizes @ means + correlation * (hopping + shift)) / 2
        particle += unit_sites * (hopping + shift)
    return RangeErrors(_MARGIN * energy, _MARGIN * particle, cost)
