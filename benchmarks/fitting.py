"""Fits of a ladder's couplings to noisy modes from a ring: their errors, their bias and their time.

`fitting.py example` writes the synthetic data of examples/fit anew.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import common
import numpy as np
import scipy

from tests.rings import ladder_triplets

TRUE = {"rung": 1.0, "leg": 0.4}
NOISE, SEEDS = 0.01, 30


def campaign(start, data):
    bonds = [("rung", 0, 1, 0), ("leg", 0, 0, 1), ("leg", 1, 1, 1)]
    exchange = [{"J": J, "sites": [a, b], "offset": [step]} for J, a, b, step in bonds]
    return {
        "model": {"lattice": "ladder", "couplings": start, "exchange": exchange},
        "expansion": {"max_sites": 12},
        "solver": {"method": "ed"},
        "fit": {"data": data, "free": list(start)},
    }


def noisy(modes, count, seed):
    """So many modes, at the ring's momenta in one zone after another."""
    h, energy = (np.append(part, part[-2:0:-1]) for part in modes)
    numbers = np.arange(count)
    energy = energy[numbers % len(h)] + np.random.default_rng(seed).normal(0, NOISE, count)
    return {"h": numbers / len(h), "energy": energy.round(5), "error": np.full(count, NOISE)}


def leading_order(data, formula):
    """The couplings of a fit of one of the two usual closed forms."""
    cosines = np.cos(2 * np.pi * data["h"])
    return scipy.optimize.curve_fit(formula, cosines, data["energy"], list(TRUE.values()))[0]


FORMULAS = {
    "First order, rung + leg·cos k": lambda c, rung, leg: rung + leg * c,
    "Harmonic, √(rung² + 2·rung·leg·cos k)": lambda c, rung, leg: np.sqrt(
        rung**2 + 2 * rung * leg * c
    ),
}


def accuracy():
    """Each seed has its own noise, and starts each coupling 30% above or below the truth."""
    modes, truth = ladder_triplets(10, **TRUE), np.array(list(TRUE.values()))
    found, pulls = {name: [] for name in (*FORMULAS, "`nlce fit`, 12 spins")}, []
    for seed in range(SEEDS):
        data, signs = noisy(modes, 20, seed), np.array([(-1) ** seed, (-1) ** (seed // 2)])
        start = dict(zip(TRUE, truth * (1 + 0.3 * signs), strict=True))
        with tempfile.TemporaryDirectory() as store:
            fit = common.reduced(store, is_fit=True, **campaign(start, data)).isel(point=0)
        values, errors, shifts = (fit[f"fit_{n}"].values for n in ("value", "error", "systematic"))
        pulls.append([(abs(values - truth) < n * errors + shifts).all() for n in (1, 2, 3)])
        found["`nlce fit`, 12 spins"].append(values)
        for name, formula in FORMULAS.items():
            found[name].append(leading_order(data, formula))
    common.table(
        ["Fit", "rung, truly 1", "leg, truly 0.4"],
        (
            [name, *map("{:.4f} ± {:.4f}".format, np.mean(rows, 0), np.std(rows, 0, ddof=1))]
            for name, rows in found.items()
        ),
    )
    print(f"\nThe last seed reports the errors {errors.round(4)} and the systematic {shifts}.")
    print(f"Of {SEEDS} seeds, {np.sum(pulls, 0)} have both within 1, 2 and 3 errors plus that.")


def speed():
    """Three couplings and 100 modes, by the command and from an empty store."""
    data = noisy(ladder_triplets(10, 1.0, 0.4, 0.1), 100, 0)
    text = Path(__file__).parent.parent.joinpath("examples/fit/ladder.toml").read_text()
    diagonals = ", ".join(
        f'{{ J = "diagonal", sites = {sites}, offset = [1] }}' for sites in ([0, 1], [1, 0])
    )
    text = text.replace("exchange = [", f"exchange = [{diagonals},")
    options = [
        "--set",
        "model.couplings.diagonal=0.07",
        "--set",
        'fit.free=["rung","leg","diagonal"]',
    ]

    def row(name, *flags):
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "ladder.toml").write_text(text)
            write(Path(folder, "modes.csv"), data)
            command = [
                Path(sys.executable).with_name("nlce"),
                "fit",
                "ladder.toml",
                *options,
                *flags,
            ]
            start = time.perf_counter()
            done = subprocess.run(command, cwd=folder, check=True, capture_output=True, text=True)
            seconds = time.perf_counter() - start
        lines = [
            line.partition(",")[0].strip() for line in done.stdout.splitlines() if line[:2] == "  "
        ]
        return [name, f"{seconds:.0f} s", ", ".join(lines)]

    ways = {
        '"ed", through Prefect and Dask': (),
        '"ed", `--inline`': ("--inline",),
        "VQE, through Prefect and Dask": ("--set", "solver.method=vqe"),
    }
    common.table(["Solver", "Time", "Result"], (row(name, *flags) for name, flags in ways.items()))


def write(path, data, title=""):
    table = np.transpose(list(data.values()))
    np.savetxt(path, table, "%g", ",", header=title + ",".join(data), comments="")


def example():
    title = (
        "# Synthetic data, and no measurement: a ladder's triplets at rung = 1 and leg = 0.4,\n"
        "# from a ring of 20 spins, with Gaussian noise of 0.01. From benchmarks/fitting.py.\n"
    )
    data = noisy(ladder_triplets(10, **TRUE), 20, 0)
    write(Path(__file__).parent.parent / "examples/fit/modes.csv", data, title)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("accuracy", "speed"):
        {"accuracy": accuracy, "speed": speed, "example": example}[name]()
