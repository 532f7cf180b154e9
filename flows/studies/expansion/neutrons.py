"""What [neutron] adds to a result: its variables, its JSON and its summary."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from flows.campaign.campaign import Campaign, Point
from flows.reports.document import json_numbers
from flows.reports.result import Spreadsheet, own_part
from flows.reports.summary import total_error
from flows.studies.row import Row
from flows.studies.study import refuse_unless
from nlce.arrays import Array, Reals
from nlce.neutrons.maps import NeutronMaps, neutron_maps
from nlce.neutrons.scattering import Scattering
from nlce.neutrons.settings import NeutronSettings
from nlce.reduction.excitations import Excitations
from nlce.reduction.green.spectrum import MOST_FREQUENCIES
from nlce.reduction.limit import Limit, Quantity
from nlce.reduction.versions import Versions

if TYPE_CHECKING:
    import xarray as xr

_MOST_VALUES, _MOST_MOMENTA = 5 * 10**6, 10**7
_PLANE_HKL = ("plane_h", "plane_k", "plane_l")
SPREADSHEETS = {
    "neutron": Spreadsheet(
        ["k", "transfer"], ["hkl", "neutron_omega", "neutron_intensity", "neutron_intensity_error"]
    ),
    "constant-energy": Spreadsheet(
        ["plane_cut", "plane_u", "plane_v"], ["plane_omega", *_PLANE_HKL, "plane_intensity"]
    ),
    "powder": Spreadsheet(
        ["powder_shell", "transfer"], ["powder_q", "neutron_omega", "powder_intensity"]
    ),
}


def refuse_too_many(settings: NeutronSettings, points: int, momenta: int) -> None:
    """Refuse maps that would fit no memory, or take hours."""
    transfers, shells = len(settings.omega or range(MOST_FREQUENCIES)), len(settings.powder or ())
    values = (momenta + shells) * transfers + len(
        settings.energies or ()
    ) * settings.plane_points**2
    refuse_unless(
        points * values <= _MOST_VALUES,
        f"neutron: the maps of all points would hold {points * values:,} values, and the limit is "
        f"{_MOST_VALUES:,}",
    )
    refuse_unless(
        points * shells * settings.directions <= _MOST_MOMENTA,
        f"neutron.directions: points × lengths × directions may be {_MOST_MOMENTA:,} at most",
    )


def scattering_of(campaign: Campaign, point: Point[Any]) -> Scattering:
    """How a point's spins scatter neutrons."""
    given = campaign.neutron.form_factors if campaign.neutron else ()
    of_sites = [given[kind % len(given)] for kind in campaign.model.site_kinds] if given else ()
    return Scattering(point.model, campaign.model.g_tensors(point.couplings), of_sites)


def maps_of(
    campaign: Campaign,
    point: Point[Any],
    versions: Versions[Any],
    excitations: Excitations,
    k_over_pi: Reals,
) -> NeutronMaps:
    """A point's maps, with the path along these momenta and the campaign's `k_across`."""
    assert campaign.neutron
    across = np.tile(campaign.output.k_across or np.zeros(0), (len(k_over_pi), 1))
    hkl, scattering = np.hstack([k_over_pi, across]) / 2, scattering_of(campaign, point)
    return neutron_maps(versions, excitations, scattering, campaign.neutron, campaign.zone, hkl)


def add_neutrons(
    row: Row,
    campaign: Campaign,
    point: Point[Any],
    maps: NeutronMaps,
    limit: Limit,
    errors: Callable[[Quantity], list[Array]],
) -> None:
    """Add a point's maps, and the shares of the total moment S(S + 1) that they account for."""
    settings = campaign.neutron
    assert settings
    spins = np.array(point.model.spins) / 2
    total, static = np.mean(spins * (spins + 1)), np.mean((limit.moments.value**2).sum(axis=1))
    row.add(neutron_inelastic_share=maps.inelastic / total, neutron_static_share=static / total)
    row.add(neutron_resolution=maps.resolution)
    row.add("transfer", neutron_omega=maps.omega)
    row.add("k", "transfer", neutron_intensity=maps.path.value)
    row.add("error", "k", "transfer", neutron_intensity_error=errors(maps.path))
    row.add("k", "band", neutron_weight=maps.weight.value)
    row.add("error", "k", "band", neutron_weight_error=errors(maps.weight))
    if maps.plane:
        row.add("plane_cut", plane_omega=settings.energies)
        components = zip(_PLANE_HKL, np.moveaxis(maps.plane.hkl, -1, 0), strict=True)
        row.add("plane_u", "plane_v", **dict(components))
        row.add("plane_cut", "plane_u", "plane_v", plane_intensity=maps.plane.intensity)
    if maps.powder is not None:
        row.add("powder_shell", powder_q=settings.powder)
        row.add("powder_shell", "transfer", powder_intensity=maps.powder)
    if not settings.form_factors:
        row.notes.append("The neutron intensities have a form factor of 1; set neutron.ion.")
    if point.options.is_green:
        row.notes.append("The neutron maps are smeared by η as well as by the resolution.")
    elif (step := np.diff(maps.omega).max()) > maps.resolution:
        row.notes.append(
            f"The energy transfers lie up to {step:.3g} apart, more than the resolution, so a band "
            "can fall between them."
        )


def with_neutrons(point: xr.Dataset) -> xr.Dataset | None:
    """A point cut down to its own energy transfers, or None if it has no neutron maps."""
    return own_part(point, "neutron_omega")


def neutron_json(point: xr.Dataset) -> dict[str, Any]:
    """The field `neutron` of a point, for a campaign that has any."""
    if (own := with_neutrons(point)) is None:
        return {"neutron": None} if "neutron_omega" in point else {}

    def fields(prefix: str, *names: str) -> dict[str, Any]:
        return {name: json_numbers(own[f"{prefix}_{name}"].values) for name in names}

    found = fields(
        "neutron", "omega", "resolution", "intensity", "weight", "inelastic_share", "static_share"
    )
    for key, name in (("error", "intensity"), ("weight_error", "weight")):
        found[key] = json_numbers(total_error(own[f"neutron_{name}_error"]))
    if "plane_intensity" in own:
        found["plane"] = fields("plane", "omega", "h", "k", "l", "intensity")
    if "powder_intensity" in own:
        found["powder"] = fields("powder", "q", "intensity")
    return {"neutron": found}


def neutron_remarks(dataset: xr.Dataset) -> list[str]:
    """The line under the summary about the total-moment sum rule."""
    if "neutron_omega" not in dataset or dataset["neutron_inelastic_share"].isnull().all():
        return []
    inelastic, static = (
        " to ".join(dict.fromkeys(f"{float(each):.1%}" for each in (share.min(), share.max())))
        for share in (dataset[f"neutron_{name}_share"] for name in ("inelastic", "static"))
    )
    return [
        f"Of the total moment S(S+1), the neutron spectrum holds {inelastic}, and the static "
        f"moments {static}."
    ]
