"""Error bars and mitigation on simulated devices: the chain at J = 0.5, hl = 0.1, up to 5 sites."""

import sys
import tempfile
from typing import Any

import numpy as np

from flows.engine.inline import InlineExecutor
from flows.engine.preparation import prepare_run
from flows.reduction import reduced_dataset
from nlce.arrays import Reals

CASE = {
    "model": {"name": "tfim", "lattice": "chain", "J": 0.5, "hl": 0.1},
    "expansion": {"max_sites": 5},
}
SHOTS, SEEDS, NOISY_SHOTS = 600_000, 30, 50_000_000
# A figure's name and value, and the range that it must lie in, if any.
Figure = tuple[str, float, tuple[float, float] | None]


def dispersion(folder: str, **tables: Any) -> tuple[Reals, Reals]:
    """Omega and its statistical error, without the figures that a full run would draw."""
    run = prepare_run(CASE | tables, store=f"{folder}/store", out=f"{folder}/out", inline=True)
    run.schedule.run(InlineExecutor(run.store, 1), run.observe)
    run.raise_for_failures()
    result = reduced_dataset(run.study, run.ledger)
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


def mitigation(folder: str) -> list[Figure]:
    noiseless, exact = dispersion(folder)[0], dispersion(folder, solver={"method": "ed"})[0]
    device = {"backend": "fake_kingston", "shots": NOISY_SHOTS}
    raw, _ = dispersion(folder, device=device | {"readout_correction": False})
    corrected, _ = dispersion(folder, device=device)
    best, error = dispersion(folder, device=device | {"zne": True})
    bias = rms(raw - noiseless)
    return [
        (f"fake_kingston, {NOISY_SHOTS:,} shots: from noiseless", bias, None),
        ("  with readout correction", rms(corrected - noiseless), None),
        ("  with readout correction and zne", rms(best - noiseless), (0, bias / 2)),
        ("    statistical error", rms(error), None),
        ("    deviation from ed", rms(best - exact), (0, 0.1)),
    ]


def main() -> int:
    missed = False
    print("Errors and deviations of omega are rms over k.")
    with tempfile.TemporaryDirectory() as folder:
        for part in (shot_noise, mitigation):
            for name, value, limits in part(folder):
                verdict = ""
                if limits:
                    met = limits[0] <= value <= limits[1]
                    missed |= not met
                    verdict = f"{'met' if met else 'MISSED'}: {limits[0]:.3g} to {limits[1]:.3g}"
                print(f"{name:<50}{value:8.3f}  {verdict}", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
