"""Gaps by graphs and "ed": whole runs of the command on two cores, beside what boxes give."""

import os
import tempfile
import time
from pathlib import Path

import common

from tests.support import nlce_json

BILAYER = """
lattice = { translations = [[1, 0, 0], [0, 1, 0]], sites = [[0, 0, 0], [0, 0, 0.5]] }
exchange = [{ J = 1 }, { J = 0.2, neighbour = 2 }]
"""
# The model, the most sites of graphs and of boxes, and the true gap, from series or higher orders.
CASES = {
    "Ising, kagome, J = 0.2": ('lattice = "kagome"\nJ = 0.2', 10, 15, 1.0959),
    "Ising, honeycomb, J = 0.3": ('lattice = "honeycomb"\nJ = 0.3', 11, 16, 0.9943),
    "Ising, triangular, J = 0.15": ('lattice = "triangular"\nJ = 0.15', 9, 16, 0.897),
    "Ising, cubic, J = 0.1": ('lattice = "cubic"\nJ = 0.1', 8, 16, 1.3175),
    "Ising, square, J = 0.2": ('lattice = "square"\nJ = 0.2', 10, 16, 1.08263),
    "Heisenberg bilayer at 0.2": (BILAYER, 16, 16, 0.58533),
}


def row(name, model, graph_sites, box_sites, true):
    def run(sites, clusters, *options):
        table = f'[expansion]\nmax_sites = {sites}\nclusters = "{clusters}"'
        Path("case.toml").write_text(f'[model]\n{model}\n{table}\n[solver]\nmethod = "ed"')
        return nlce_json("run", "case.toml", "--store", f"{name}{clusters}", *options)

    start, graphs = time.perf_counter(), run(graph_sites, "graphs")
    seconds, [point] = time.perf_counter() - start, graphs["points"]
    [boxes] = run(box_sites, "boxes", "--inline")["points"]
    gaps = f"{point['gap']:.6f}", f"{point['gap_error']['truncation']:.1e}", true
    counts = graph_sites, graphs["tasks"]["solved"], f"{seconds:.0f} s"
    return name, *counts, *gaps, f"{boxes['gap']:.5f} ({box_sites})"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        os.environ["PREFECT_HOME"] = f"{scratch}/prefect"
        row("first", 'lattice = "square"\nJ = 0.1', 3, 3, 0)  # makes Prefect's database
        header = [
            "Model",
            "Sites",
            "Graphs",
            "Run",
            "Gap",
            "Its error",
            "True, about",
            "Boxes (sites)",
        ]
        common.table(header, (row(name, *case) for name, case in CASES.items()))
