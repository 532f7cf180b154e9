"""Whole spectra: their accuracy beside a ring, their errors, their cost, and circuits and devices.

Name some of the tables, as in `spectra.py ring cost`, to make only those.
"""

import multiprocessing
import re
import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np
import random_models

from flows.reading import parse
from flows.reports.summary import total_error
from nlce.clusters.cluster import supercell
from nlce.exact.response import exact_response
from nlce.exact.solver import solve_exactly
from tests.rings import broadened, heaviest, ising_ring, ring_poles

CHAINS = (0.8, 0.3), (1.0, 0.2), (0.5, 0.1)
MOMENTA = np.arange(11)[:, None] / 10
FREQUENCIES = np.linspace(0, 10, 201)


def green(store, model, sites, k=MOMENTA, method="ed", spectrum=None, **tables):
    tables |= {"spectrum": {"eta": 0.4, "omega": FREQUENCIES.tolist()} | (spectrum or {})}
    return common.reduced(
        store,
        model=model,
        expansion={"max_sites": sites, "transformation": "green"},
        solver={"method": method},
        output={"k_over_pi": np.array(k).tolist()},
        **tables,
    ).isel(point=0)


def chain(J, hl):
    return {"lattice": "chain", "J": J, "hl": hl}


def ring(store):
    """Twelve sites by "ed" and ten by VQE, beside a ring of 20 sites."""

    def rows():
        for J, hl in CHAINS:
            poles = ring_poles(*ising_ring(20, J, hl), MOMENTA[:, 0])
            truth = broadened(poles, FREQUENCIES, 0.4)
            for method, sites in (("ed", 12), ("vqe", 10)):
                point = green(store, chain(J, hl), sites, method=method)
                miss = np.abs(point["omega"].values[:, 0] - heaviest(poles))
                ratio = miss / total_error(point["omega_error"])[:, 0]
                distance = np.abs(point["intensity"].values - truth).sum(axis=1)
                yield [
                    f"{J}, {hl}",
                    f"{method}, {sites}",
                    f"{miss.max():.1e}",
                    f"{ratio.max():.2f}",
                    f"{distance.sum() / truth.sum():.2%}",
                    f"{(distance / truth.sum(axis=1)).max():.2%}",
                    f"{sum_rule_miss(point):.0e}",
                ]

    header = ["Worst error in ω", "Over the reported one", "L1 error of S", "At the worst k"]
    common.table(["J, hl", "Solver, sites", *header, "Sum rules"], rows())


def sum_rule_miss(point):
    pairs = ((point[f"{n}_moment"], point[f"{n}_correlation"]) for n in ("zeroth", "first"))
    return max(float(abs(moment / correlation - 1).max()) for moment, correlation in pairs)


def errors(store):
    """How often the errors of random models cover their distance from 14 sites."""
    ratios = {name: [] for name in ("omega", "gap", "spectral_weight", "intensity")}
    # The margins were chosen on the seeds below 45.
    for model in map(random_models.draw, range(300, 340)):
        best = green(store, model, 14, random_models.MOMENTA)
        for sites in (5, 7, 9) if model["lattice"] == "chain" else (6, 8):
            point = green(store, model, sites, random_models.MOMENTA)
            if best["warnings"] == point["warnings"] == "{}":
                for name, found in ratios.items():
                    miss = abs(point[name] - best[name]).values
                    found.append(np.ravel(miss / total_error(point[f"{name}_error"])))
    common.table(
        ["Quantity", "Results without a warning", "Covered"],
        ([name, len(each), f"{np.mean(np.hstack(each) < 1):.1%}"] for name, each in ratios.items()),
    )


def box(model, cells, transformation):
    expansion = {"max_sites": 2, "transformation": transformation}
    return supercell(parse({"model": model, "expansion": expansion}).points[0].model, cells)


def seconds_and_memory(model, cells):
    start = time.perf_counter()
    exact_response(box(model, cells, "green"))
    # Unlike getrusage, this peak leaves out that of the parent process.
    kilobytes = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]
    return time.perf_counter() - start, int(kilobytes) / 2**20


def cost(store):
    """One cluster's poles beside its solution for PCAT, each with its own default mean field."""
    square = {"lattice": "square", "J": 0.2}
    cases = {
        "Chain, J = 0.8, hl = 0.3": (chain(0.8, 0.3), (16,), (20,)),
        "Chain, J = 0.5, hl = 0.1": (chain(0.5, 0.1), (16,), (20,)),
        "Square, J = 0.2": (square, (4, 4), (5, 4)),
        "Square, J = 0.2, hl = 0.2": (square | {"hl": 0.2}, (4, 4), (5, 4)),
        "Ladder, legs of 0.5": (common.ladder(0.5), (8,), (10,)),
    }

    def row(name, model, cells, larger):
        plain, for_poles = box(model, cells, "pcat"), box(model, cells, "green")
        bare = plain.bare_states(with_particles=True)
        levels = common.seconds(lambda: solve_exactly(plain, bare))
        poles = common.seconds(lambda: exact_response(for_poles))
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, gigabytes = pool.apply(seconds_and_memory, (model, larger))
        times = f"{levels:.2f} s", f"{poles:.2f} s", f"{poles / levels:.1f}"
        return [name, *times, f"{seconds:.0f} s", f"{gigabytes:.1f} GB"]

    header = ["Model", "16 sites, PCAT", "Green", "Ratio", "20 sites, green", "Peak memory"]
    common.table(header, (row(name, *case) for name, case in cases.items()))


def device(store):
    """Small clusters on simulated IBM devices for 300 s, beside the same order by "ed".

    The error `device` was fitted on fake_kingston, and the other backends are its test.
    """

    def rms(values):
        return np.sqrt(np.mean(np.square(values)))

    def row(name, model, sites, backend, support):
        exact = green(store, model, sites)
        settings = {"backend": backend, "mode": "batch", "qpu_seconds": 300}
        point = green(
            store, model, sites, method="vqe", spectrum={"support": support}, device=settings
        )
        cells = [name, sites, f"`{backend}`", support]
        for quantity in ("omega", "intensity"):
            error = total_error(point[f"{quantity}_error"].drop_sel(error="truncation"))
            miss = (point[quantity] - exact[quantity]).values
            cells += [f"{rms(miss):.1e}", f"{rms(miss) / rms(error):.2f}"]
        return cells

    def ladder(leg):
        return f"Ladder, legs of {leg}", common.ladder(leg)

    def ising(J, hl):
        return f"Chain, J = {J}, hl = {hl}", chain(J, hl)

    xyz = {"lattice": "chain", "exchange": [{"J": [0.4, 0.1, 0.2]}], "field": [0, 0, 1.5]}
    fitted = [ladder(0.25), ising(0.5, 0), ising(0.8, 0.3)]
    cases = [
        *((*model, 4, "fake_kingston", support) for model in fitted for support in (2, 3)),
        (*ladder(0.15), 6, "fake_fez", 2),
        (*ladder(0.4), 4, "fake_torino", 2),
        (*ising(0.3, 0.1), 4, "fake_fez", 3),
        (*ising(0.3, 0), 5, "fake_torino", 3),
        (*ising(0.4, 0), 4, "fake_brussels", 3),
        ("XYZ chain in a field", xyz, 4, "fake_brussels", 2),
    ]
    errors = ["Error in ω", "Over the reported one", "Error in S", "Over the reported one"]
    common.table(
        ["Model", "Sites", "Backend", "`support`", *errors], (row(*case) for case in cases)
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        for table in (ring, errors, cost, device):
            if table.__name__ in (sys.argv[1:] or [table.__name__]):
                table(folder)
