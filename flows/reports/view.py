"""What every report needs to know about a result: its campaign, its points and their names."""

import json
from functools import lru_cache
from typing import Any

import xarray as xr

from flows.campaign.campaign import Campaign, parse


def campaign_of(result: xr.Dataset) -> Campaign:
    return _parsed(result.attrs["campaign"])


@lru_cache(maxsize=8)
def _parsed(tables: str) -> Campaign:
    # The order of keys sets the order of points, so it is kept as it was stored.
    return parse(json.loads(tables))


def points(result: xr.Dataset) -> list[xr.Dataset]:
    return [result.isel(point=index) for index in range(result.sizes["point"])]


def settings(result: xr.Dataset) -> list[dict[str, Any]]:
    """Each point's couplings and swept settings."""
    return [point.couplings | point.swept for point in campaign_of(result).points]


def swept(result: xr.Dataset) -> list[str]:
    """The names that vary between points, the one with most values first."""
    rows = settings(result)
    counts = {name: len({row[name] for row in rows}) for name in rows[0]}
    names = (name for name in counts if counts[name] > 1)
    return sorted(names, key=lambda name: (-counts[name], name == "method"))


def labels(result: xr.Dataset) -> list[str]:
    return [point.label for point in campaign_of(result).points]


def energy_scales(result: xr.Dataset) -> list[float]:
    """Each point's largest coefficient in H."""
    models = (point.model for point in campaign_of(result).points)
    return [
        max((abs(strength) for *_, strength in (*model.site_terms, *model.bond_terms)), default=0)
        for model in models
    ]


def warnings_of(result: xr.Dataset) -> list[dict[str, str]]:
    return [json.loads(text) for text in result["warnings"].values]


def notes(result: xr.Dataset) -> list[str]:
    """What a reader must know about where the numbers come from, and what they leave out."""
    found: list[str] = json.loads(result.attrs.get("notes", "[]"))
    if "shots" not in result:
        return found
    simulated = {
        "expansion": "Lower orders, and the truncation and solver errors, come",
        "cluster": "The solver error comes",
        "wannier": "Weights, profile, gap, Fourier coefficient and solver error come",
        "tangent": "Quantum numbers, pole strengths and solver errors come",
    }
    origin = f"{simulated[result.attrs['kind']]} from the simulated circuits, not from the device."
    return [origin, *found]
