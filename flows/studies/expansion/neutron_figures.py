"""The figures of neutron intensities: along the path, at constant energies, and of a powder."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from flows.reports.drawing import evenly, last_with, name_the_point, sheet
from flows.reports.momenta import colour_map, colours, momentum_axis
from flows.reports.result import Result
from flows.reports.typesetting import in_inverse_units, in_units
from flows.studies.expansion.neutrons import with_neutrons
from nlce.geometry.lattice import hkl_name
from nlce.neutrons.scattering import wave_vectors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ENERGY = r"$\hbar\omega$"
_MOST_CUTS = 3


def _label(result: Result) -> str:
    return in_inverse_units(result, r"$I / \mu_\mathrm{B}^2$") + " per spin"


def _per_length(result: Result, symbol: str) -> str:
    """The label of a momentum. A lattice by name has a spacing of 1, and no unit."""
    return symbol + ("" if isinstance(result.campaign.model.lattice, str) else " (Å$^{-1}$)")


def along_path(result: Result) -> Figure | None:
    k = result.dataset["k_over_pi"].values
    if not (found := last_with(result, with_neutrons)) or len(np.unique(k, axis=0)) < 2:
        return None
    (index, point), (figure, (axes,)) = found, sheet(result)
    places, omega = momentum_axis(axes, result.lattice, k), point["neutron_omega"].values
    colour_map(axes, places, omega, point["neutron_intensity"].values, _label(result))
    axes.set_ylabel(in_units(result, _ENERGY))
    name_the_point(axes, result, index)
    return figure


def constant_energy(result: Result) -> Figure | None:
    """The plane at up to three energies, in its true shape and with its corners named."""
    if not (found := last_with(result, with_neutrons)) or "plane_intensity" not in found[1]:
        return None
    index, point = found
    cuts = evenly(point.sizes["plane_cut"], _MOST_CUTS)
    figure, panels = sheet(result, len(cuts))
    hkl = np.stack([point[f"plane_{name}"].values for name in "hkl"], axis=-1)
    vectors = wave_vectors(result.lattice, hkl.reshape(-1, 3)).reshape(hkl.shape)
    edges = np.transpose([vectors[-1, 0], vectors[0, -1]] - vectors[0, 0])
    frame, lengths = np.linalg.qr(edges)
    x, y = np.moveaxis(vectors @ frame * np.sign(lengths.diagonal()), -1, 0)
    for axes, cut in zip(panels, cuts, strict=True):
        colours(axes, x, y, point["plane_intensity"].values[cut], _label(result), "gouraud")
        for corner, side, level in (
            ((0, 0), "left", "top"),
            ((-1, 0), "right", "top"),
            ((0, -1), "left", "bottom"),
        ):
            axes.text(x[corner], y[corner], hkl_name(2 * hkl[corner]), ha=side, va=level, size=8)
        axes.margins(0.08)
        axes.use_sticky_edges = False
        axes.set(
            aspect="equal", xlabel=_per_length(result, "$Q_1$"), ylabel=_per_length(result, "$Q_2$")
        )
        name_the_point(axes, result, index)
        energy = f"{in_units(result, _ENERGY)} = {float(point['plane_omega'][cut]):g}"
        axes.set_title(", ".join(filter(None, [axes.get_title(), energy])), fontsize=9)
    return figure


def powder(result: Result) -> Figure | None:
    settings = result.campaign.neutron
    if (
        not (found := last_with(result, with_neutrons))
        or len(set((settings and settings.powder) or ())) < 2
    ):
        return None
    (index, point), (figure, (axes,)) = found, sheet(result)
    values = (point[name].values for name in ("powder_q", "neutron_omega", "powder_intensity"))
    lengths, omega, intensity = values
    colour_map(axes, lengths, omega, intensity, _label(result))
    axes.set(xlabel=_per_length(result, "$|Q|$"), ylabel=in_units(result, _ENERGY))
    name_the_point(axes, result, index)
    return figure
