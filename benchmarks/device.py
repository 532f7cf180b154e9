"""Error bars on simulated devices, and what a budget of seconds buys there.

Name parts, of "shots", "targets", "ideas", "fractional" and "others" to run only those.
"""

import copy
import sys
import tempfile
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
import xarray as xr
from qiskit.circuit import Parameter
from qiskit.circuit.library import RZZGate

from flows.engine.inline import InlineExecutor
from flows.engine.preparation import prepare_run
from flows.reduction import reduced_dataset
from flows.reports.summary import total_error
from nlce.arrays import Reals
from quantum.providers import simulated


def expansion(sites: int, **model: Any) -> dict[str, Any]:
    return {"model": model, "expansion": {"max_sites": sites}}


CHAIN = expansion(5, lattice="chain", J=0.5, hl=0.1)
SQUARE = expansion(6, lattice="square", J=0.2)
KINGSTON = {"backend": "fake_kingston", "mode": "batch", "qpu_seconds": 300}
SHOTS, SEEDS = 600_000, 30
# A figure's name and value, and the range that it must lie in, if any.
Figure = tuple[str, float, tuple[float, float] | None]


def solved(folder: str, case: dict[str, Any], **tables: Any) -> xr.Dataset:
    """A campaign's result, without the figures that a full run would draw."""
    run = prepare_run(case | tables, store=f"{folder}/store", out=f"{folder}/out", inline=True)
    run.schedule.run(InlineExecutor(run.store, 1), run.observe)
    run.raise_for_failures()
    return reduced_dataset(run.study, run.ledger)


def dispersion(folder: str, **tables: Any) -> tuple[Reals, Reals]:
    """The chain's omega and its statistical error."""
    result = solved(folder, CHAIN, **tables)
    return result["omega"].values, result["omega_error"].sel(error="statistical").values


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def shot_noise(folder: str) -> list[Figure]:
    deviations, errors = [], []
    for seed in range(SEEDS):
        solver = {"seed": seed}
        omega, error = dispersion(folder, solver=solver, device={"backend": "aer", "shots": SHOTS})
        deviations.append(omega - dispersion(folder, solver=solver)[0])
        errors.append(error)
    more = dispersion(folder, device={"backend": "aer", "shots": 16 * SHOTS})[1]
    covered = 100 * float(np.mean(np.abs(deviations) <= 2 * np.array(errors)))
    return [
        (f"aer, {SHOTS:,} shots: statistical error", rms(errors), None),
        (f"  deviation from noiseless, {SEEDS} seeds", rms(deviations), (0, 0.15)),
        ("  within two standard deviations, %", covered, (90, 99)),
        ("  error falls with 16 times the shots by", rms(errors[0]) / rms(more), (3.4, 4.6)),
    ]


def against_exact(
    case: dict[str, Any], seeds: int, solver: dict[str, Any] | None = None, **device: Any
) -> tuple[Reals, Reals]:
    """The deviation of omega from "ed" and its total error, each as [seed, momentum]."""
    # A store of its own, because shots that were taken with other copies would be reused.
    with tempfile.TemporaryDirectory() as folder:
        exact = solved(folder, case, solver={"method": "ed"})["omega"]
        results = [
            solved(folder, case, solver={"seed": seed} | (solver or {}), device=KINGSTON | device)
            for seed in range(seeds)
        ]
    deviations = [abs(result["omega"] - exact).values.ravel() for result in results]
    errors = [total_error(result["omega_error"]).ravel() for result in results]
    return np.array(deviations), np.array(errors)


def judged(name: str, deviations: Reals, errors: Reals, most: float | None) -> list[Figure]:
    """The figures of a case. It has targets if its deviation may be `most` at most."""
    allowed = (0, most or 0)
    figures = [
        (f"{name}: deviation from ed", rms(deviations), allowed),
        ("  of the worst seed", max(map(rms, deviations)), allowed),
        ("  within the total error, %", 100 * float(np.mean(deviations <= errors)), (90, 100)),
        ("  median of total error / deviation", float(np.median(errors / deviations)), (0, 3)),
    ]
    return [(text, value, limits if most else None) for text, value, limits in figures]


def targets(folder: str) -> Iterator[Figure]:
    yield from judged("chain, 300 s", *against_exact(CHAIN, 10), 0.1)
    yield from judged("square, 600 s", *against_exact(SQUARE, 10, qpu_seconds=600), 0.25)


def ideas(folder: str) -> Iterator[Figure]:
    """The chain at 300 s, with one thing changed at a time."""
    for name, changes in {
        "defaults": {},
        "one copy": {"copies": 1},
        "no noise_correction": {"noise_correction": False},
        "zne in place of noise_correction": {"noise_correction": False, "zne": True},
        "1 layer": {"solver": {"layers": 1}},
        "2 layers": {"solver": {"layers": 2}},
        "5 layers": {"solver": {"layers": 5}},
    }.items():
        yield f"{name}: deviation from ed", rms(against_exact(CHAIN, 5, **changes)[0]), None


def fractional(folder: str) -> Iterator[Figure]:
    """The chain at 300 s with a native rotation by ZZ, given the calibration of the gate cz.

    No simulated device has that gate. This takes it at any angle, which IBM's devices do not.
    """
    target = copy.deepcopy(simulated.local_target("fake_kingston", 0))
    target.add_instruction(RZZGate(Parameter("angle")), dict(target["cz"]))
    with mock.patch.object(simulated, "local_target", lambda *_: target):
        yield "fractional gates: deviation from ed", rms(against_exact(CHAIN, 5)[0]), None


def others(folder: str) -> Iterator[Figure]:
    """Cases on which the error `device` was not fitted."""
    for name, case, backend in (
        ("chain, fake_torino", CHAIN, "fake_torino"),
        ("chain, fake_brussels", CHAIN, "fake_brussels"),
        ("chain at J = 0.3, 6 sites", expansion(6, lattice="chain", J=0.3), "fake_kingston"),
        (
            "square at J = 0.15, 4 sites, fake_fez",
            expansion(4, lattice="square", J=0.15),
            "fake_fez",
        ),
    ):
        yield from judged(name, *against_exact(case, 4, backend=backend), None)


def main() -> int:
    missed = False
    print("Errors and deviations of omega are rms over k.")
    with tempfile.TemporaryDirectory() as folder:
        parts = {
            "shots": shot_noise,
            "targets": targets,
            "ideas": ideas,
            "fractional": fractional,
            "others": others,
        }
        for part in sys.argv[1:] or parts:
            for name, value, limits in parts[part](folder):
                verdict = ""
                if limits:
                    met = limits[0] <= value <= limits[1]
                    missed |= not met
                    verdict = f"{'met' if met else 'MISSED'}: {limits[0]:.3g} to {limits[1]:.3g}"
                print(f"{name:<58}{value:8.3f}  {verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
