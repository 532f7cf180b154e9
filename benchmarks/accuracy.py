"""The largest |ω_VQE - ω_ED| over the zone, the worst of three seeds, on one core."""

import itertools
import time

import common
import numpy as np

# Model, sites, the papers' depth, and whether it is also run without a tolerance.
CASES = [
    ({"lattice": "chain", "J": 1.0}, 16, "N/2", True),
    ({"lattice": "square", "J": 0.328}, 14, "N/2", True),
    ({"lattice": "chain", "J": 0.5, "hl": 0.5}, 10, "N", True),
    ({"lattice": "chain", "J": 0.9}, 32, "N/2", False),
    ({"lattice": "chain", "J": 0.5, "hl": 0.1}, 5, "N/2", False),
]
# Only ω is compared. Bounding the spectral weight too would make the circuits deeper than ω needs.
TOLERANCE = {"tolerance": 1e-3, "bound_weight": False}


def rows():
    for model, sites, layers, plain in CASES:
        axis = np.linspace(0, 1, 101 if model["lattice"] == "chain" else 21)
        zone = list(itertools.product(axis, repeat=1 + (model["lattice"] == "square")))
        tables = {"model": model, "expansion": {"max_sites": sites}, "output": {"k_over_pi": zone}}
        exact = common.fresh(**tables, solver={"method": "ed"})["omega"].values
        name = ", ".join(f"{key} = {value}" for key, value in model.items()).removeprefix(
            "lattice = "
        )
        for extra in [{}] * plain + [TOLERANCE]:
            start = time.perf_counter()
            result = common.fresh(**tables, solver={"layers": layers, "seed": [0, 1, 2], **extra})
            seconds = (time.perf_counter() - start) / 3
            true = np.abs(result["omega"].values - exact).max(axis=(1, 2))
            reported = result["omega_error"].sel(error="solver").max(["k", "band"]).values
            warned = sum("tolerance-not-reached" in text for text in result["warnings"].values)
            yield (
                f"{name}, {sites} sites",
                "tolerance 1e-3" if extra else f"{layers} layers",
                f"{true.max():.1e}" + f" ({warned} of 3 warn)" * bool(warned),
                f"{(reported / true).min():.2f}",
                f"{seconds:.0f} s",
            )


if __name__ == "__main__":
    common.table(["Case", "Depth", "Error", "Reported / true, least", "Time per seed"], rows())
