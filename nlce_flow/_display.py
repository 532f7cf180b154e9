"""Results and plans on standard output."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table

from flows.campaign.bonds import couplings_text
from flows.campaign.references import reference_text, vector_text
from flows.reduction import Reduced
from flows.reports.summary import error_lines, summary_table, warning_line, warning_lines
from nlce_flow._encoding import as_printed, exact_path

_MOST_ROWS = 40


def print_json(document: Any) -> None:
    print(json.dumps(document, allow_nan=False))


def table(rows: Sequence[Sequence[object]], title: str | None = None) -> None:
    """Print a table whose first row is the header. No cell is wrapped or cut."""
    header, *body = (
        [as_printed("" if cell is None else str(cell)) for cell in row] for row in rows
    )
    grid = Table(*header, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for row in body[:_MOST_ROWS]:
        grid.add_row(*row)
    if title:
        print(title)
    Console(markup=False, highlight=False, emoji=False, width=1000).print(grid)
    if len(body) > _MOST_ROWS:
        print(f"… and {len(body) - _MOST_ROWS:,} more; --json lists them all.")


def show_result(reduced: Reduced) -> None:
    """Print a result's summary, its errors and warnings, and where its files are."""
    result = reduced.result
    table(summary_table(result), result.campaign.name)
    for line in error_lines(result):
        print(line)
    _show_warnings(warning_lines(result))
    print(f"In {_short(reduced.files[0].parent)}: {', '.join(path.name for path in reduced.files)}")


def show_plan(plan: dict[str, Any]) -> None:
    """Print the JSON of `nlce plan` as tables: the bonds, the tasks, and the use of a device."""
    print(plan["name"])
    bonds = [
        [bond["sites"], bond["offset"], f"{bond['length']:.6g}", couplings_text(bond)]
        for bond in plan["bonds"]
    ]
    unit = f", in {plan['energy_unit']}" if plan["energy_unit"] else ""
    if plan["crystal"]:
        _show_crystal(plan["crystal"], unit)
    elif bonds:
        table([["sites", "offset", "length", "couplings"], *bonds], f"Bonds of one cell{unit}")
    else:
        print("The model has no bonds.")
    if reference := plan["reference"]:
        _show_reference(reference)
    if plan["figure"]:
        print(f"The lattice is drawn in {_short(Path(plan['figure']))}")
    print()
    jobs = [
        [job["label"], job["qubits"], gigabytes(job["memory_bytes"]), job["state"]]
        for job in plan["jobs"]
    ]
    table([["task", "qubits", "memory", "state"], *jobs])
    done = sum(job["state"] == "finished" for job in plan["jobs"])
    peak = gigabytes(plan["peak_memory_bytes"])
    print(f"{done} of {len(jobs)} tasks are in the store. The largest needs about {peak}.")
    if schemes := plan.get("schemes"):
        _show_schemes(schemes)
    for point in plan["device"]:
        header = ["cluster", "qubits", "circuits", "two-qubit depth", "shots", "copies"]
        clusters = [list(cluster.values()) for cluster in point["clusters"]]
        table([header, *clusters], f"\nOn the device at {point['label']}")
        shots = point["training_shots"]
        training = f" Training takes {shots:,} more shots." if shots else ""
        print(f"Expected statistical error: about {point['expected_error']:.2g} rms.{training}")
        if bias := point["expected_bias"]:
            print(f"Expected bias from the device's noise: about {bias:.2g} rms.")
        cost = f"{point['jobs']} jobs that run for about {point['batch_seconds']:,.0f} s"
        held = point["session_seconds"]
        print(
            f"Still to send: {cost}" + (f", in a session held for {held:,.0f} s." if held else ".")
        )
    for note in plan["notes"]:
        print(note)
    _show_warnings([warning_line(warning, plan["point_count"]) for warning in plan["warnings"]])


def _show_crystal(crystal: dict[str, Any], unit: str) -> None:
    """Print a crystal's sites and its classes of bonds, with what their symmetry allows."""
    steps = ", ".join(map(vector_text, crystal["translations"]))
    print(f"Space group {crystal['space_group']}. Offsets count the translations {steps}.")
    sites = [
        [number, site["label"], vector_text(site["position"]), site["allowed"]]
        for number, site in enumerate(crystal["sites"])
    ]
    table([["site", "label", "position", "allowed anisotropy and g"], *sites])
    rows = [
        [
            each["neighbour"],
            f"{each['length']:.4f}",
            *(each[key] for key in ("count", "sites", "offset")),
            vector_text(each["vector"]),
            each["J"],
            each["dm"],
            couplings_text(each),
        ]
        for each in crystal["classes"]
    ]
    header = ["neighbour", "Å", "bonds", "sites", "offset", "vector", "allowed J", "allowed dm"]
    table([[*header, "couplings"], *rows], f"\nClasses of bonds{unit}")


def _show_schemes(schemes: list[dict[str, Any]]) -> None:
    rows = [
        [
            row["clusters"] + " (chosen)" * row["chosen"],
            row["max_sites"],
            f"{row['count']:,}",
            f"{row['seconds']:,.1f} s",
            f"{row['amplification']:,.1f}",
        ]
        for row in schemes
    ]
    header = ["clusters", "max_sites", "number", "rough time on one core", "errors amplified by"]
    table([header, *rows], "\nFor each point")


def _show_reference(reference: dict[str, Any]) -> None:
    """Print a reference and, unless it is the polarised one, its units."""
    print(f"\nReference: {reference_text(reference)}.")
    if reference["kind"] != "polarised":
        units = [
            [
                unit["sites"],
                " ".join(map(str, unit["cells"])),
                " ".join(map(vector_text, unit["moments"])),
                unit["flavours"],
            ]
            for unit in reference["units"]
        ]
        table([["sites", "in cells", "moments ⟨S⟩", "flavours"], *units])


def show_cleaning(found: dict[str, Any]) -> None:
    """Print the JSON of `nlce clean`: what goes, and how much may still be in use."""
    if removed := found["removed"]:
        table([["path", "kind", "files", "bytes"], *(list(each.values()) for each in removed)])
        files, size = (sum(each[name] for each in removed) for name in ("files", "bytes"))
        verb = "Would remove" if found["dry_run"] else "Removed"
        print(f"{verb} {files:,} file{'s' * (files != 1)} of {size / 2**20:,.1f} MB.")
    else:
        print("There is nothing to remove.")
    if kept := found["kept"]:
        print(
            f"Kept, because their writers may still be at work: {len(kept):,}. "
            "--json lists them, and --older-than sets the wait for other machines."
        )


def _show_warnings(lines: list[str]) -> None:
    for line in lines[:_MOST_ROWS]:
        print(f"Warning: {line}")
    if len(lines) > _MOST_ROWS:
        print(f"… and {len(lines) - _MOST_ROWS:,} more warnings; --json lists them all.")


def _short(path: Path) -> str:
    return exact_path(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def gigabytes(size: int) -> str:
    return f"{size / 2**30:,.2f} GB"
