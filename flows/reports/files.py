"""Writing a report into a folder. Only files with our own names are touched."""

import io
import json
import os
import warnings
from collections.abc import Callable
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from flows.reports import expansion_figures as expansion
from flows.reports import finite_figures as finite
from flows.reports.document import document
from flows.reports.spreadsheets import tables

_FIGURES: dict[str, dict[str, Callable[[xr.Dataset], Figure | None]]] = {
    "expansion": {
        "dispersion": expansion.dispersion,
        "convergence": expansion.convergence,
        "structure-factor": expansion.structure_factor,
        "sweep": expansion.sweep,
        "deviation": expansion.deviation,
        "noise": expansion.noise,
    },
    "cluster": {"spectrum": finite.cluster_spectrum, "deviation": finite.cluster_deviation},
    "wannier": {
        "dispersion": finite.wannier_band,
        "wannier-state": finite.wannier_state,
        "sweep": finite.wannier_sweep,
    },
    "tangent": {
        "levels": finite.tangent_levels,
        "structure-factor": finite.tangent_structure_factor,
        "sweep": finite.tangent_sweep,
    },
}
_INDEX = "result.json"


def png(figure: Figure) -> bytes:
    output = io.BytesIO()
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # a name may lack glyphs
        figure.savefig(output, format="png", metadata={"Software": None})
    return output.getvalue()


def write_report(result: xr.Dataset, folder: Path) -> list[Path]:
    """Files of the last report that this one lacks are removed, so that none is stale."""
    figures = ((name, draw(result)) for name, draw in _FIGURES[result.attrs["kind"]].items())
    files = {f"{name}.png": png(figure) for name, figure in figures if figure}
    files |= {f"{name}.csv": text.encode() for name, text in tables(result).items()}
    for stale in _listed(folder) - files.keys():
        (folder / stale).unlink(missing_ok=True)
    files[_INDEX] = json.dumps(document(result) | {"files": list(files)}).encode()
    return [write(folder / name, data) for name, data in files.items()]


def _listed(folder: Path) -> set[str]:
    try:
        names = json.loads((folder / _INDEX).read_bytes())["files"]
        return {
            name for name in names if Path(name).name == name and name.endswith((".png", ".csv"))
        }
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def write(path: Path, data: bytes) -> Path:
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(data)
        return draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
