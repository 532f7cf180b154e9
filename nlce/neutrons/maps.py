"""The neutron intensities of one point: along a path, over a plane, and of a powder."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from nlce.arrays import Reals
from nlce.geometry.lattice import Lattice
from nlce.neutrons.scattering import Scattering, sphere, wave_vectors
from nlce.neutrons.settings import NeutronSettings
from nlce.progress import counted
from nlce.reduction.excitations import Excitations
from nlce.reduction.green.spectrum import frequency_grid
from nlce.reduction.limit import Quantity
from nlce.reduction.truncation import POLE
from nlce.reduction.versions import Versions

_FULL_WIDTH = np.sqrt(8 * np.log(2))  # of a Gaussian, over its standard deviation
_USUAL_RESOLUTION = 0.03
# A powder is averaged over about this many momenta at once.
_CHUNK = 8000


class Plane(NamedTuple):
    """The intensity[energy, u, v] at the momenta hkl[u, v, 3]."""

    hkl: Reals
    intensity: Reals


@dataclass(frozen=True)
class NeutronMaps:
    """The intensity at the energy transfers `omega`, with a Gaussian of full width `resolution`.

    `path` is [k, ω], and `weight` [k, band] holds each band's whole intensity there. `powder` is
    [|Q|, ω]. `inelastic` is the mean over the zone of all that the spectrum holds of ⟨S·S⟩.
    """

    omega: Reals
    resolution: float
    path: Quantity
    weight: Quantity
    plane: Plane | None
    powder: Reals | None
    inelastic: float


def neutron_maps(
    versions: Versions[Any],
    excitations: Excitations,
    scattering: Scattering,
    settings: NeutronSettings,
    zone: Lattice,
    hkl: Reals,
) -> NeutronMaps:
    """The maps that the settings ask for. Only those along the path `hkl` have errors."""
    last = excitations.only(versions.value)
    resolution = settings.resolution or float(f"{_USUAL_RESOLUTION * last.top:.2g}")
    sigma, omega = resolution / _FULL_WIDTH, np.array(settings.omega or ())
    if not len(omega):
        omega = frequency_grid(last.top + 2 * resolution + 3 * last.eta, max(resolution, last.eta))
    probe = scattering.probe(wave_vectors(zone, hkl))
    path = versions.quantity(excitations.spectrum(*probe, omega, sigma), POLE)
    modes = excitations.modes(*probe)
    weights = np.where(modes.is_sharp[versions.value], modes.weight, np.nan)
    is_known = np.isfinite(weights).all(axis=0)
    weight = versions.quantity(weights, POLE, lambda number: weights[number][is_known])
    for quantity in (path, weight):  # what a coupling's range does to them is not estimated
        quantity.range[...] = np.nan if last.model.neglected else 0
    plane = powder = None
    if settings.energies:
        corner, *others = np.array(settings.plane)
        steps = np.linspace(0, 1, settings.plane_points)[:, None]
        grid = corner + (steps * (others[0] - corner))[:, None] + steps * (others[1] - corner)
        probe = scattering.probe(wave_vectors(zone, grid.reshape(-1, 3)))
        [values] = last.spectrum(*probe, np.array(settings.energies), sigma)
        plane = Plane(grid, values.T.reshape(-1, *grid.shape[:2]))
    if settings.powder:
        powder = _powder(last, scattering, settings, omega, sigma)
    return NeutronMaps(omega, resolution, path, weight, plane, powder, _inelastic(last))


def _powder(
    last: Excitations, scattering: Scattering, settings: NeutronSettings, omega: Reals, sigma: float
) -> Reals:
    lengths, directions = np.array(settings.powder), sphere(settings.directions)
    total = np.zeros((len(lengths), len(omega)))
    chunks = np.array_split(
        directions, min(len(directions), 1 + total.shape[0] * len(directions) // _CHUNK)
    )
    for chunk in counted(chunks, "averaging the powder"):
        probe = scattering.probe(np.multiply.outer(lengths, chunk).reshape(-1, 3))
        total += last.spectrum(*probe, omega, sigma).reshape(len(lengths), -1, len(omega)).sum(1)
    return total / len(directions)


def _inelastic(last: Excitations) -> float:
    """The mean over the zone and the sites of the weight that each site has by itself."""
    grid, sites = last.model.lattice.zone_grid(), last.model.magnetic_sites
    alone = np.eye(3 * sites).reshape(-1, sites, 3).transpose(1, 0, 2)
    return float(last.total(grid, np.broadcast_to(alone, (len(grid), *alone.shape))).mean())
