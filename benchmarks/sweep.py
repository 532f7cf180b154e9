"""Cost evaluations of a sweep over 11 couplings on the square lattice, by warm start."""

import common

TABLES = {
    "model": {"lattice": "square", "J": {"start": 0.128, "stop": 0.328, "num": 11}},
    "expansion": {"max_sites": 9},
}


def rows():
    exact = common.fresh(**TABLES, solver={"method": "ed"})["omega"]
    for start in ("auto", "ramp", "zero"):
        result = common.fresh(**TABLES, solver={"start": start})
        errors = abs(result["omega"] - exact).max(["k", "band"])
        yield (
            start,
            f"{int(result['evaluations'].sum()):,}",
            f"{float(errors.mean()):.3e}",
            f"{float(errors.max()):.3e}",
        )


if __name__ == "__main__":
    common.table(
        ["solver.start", "Evaluations", "Error in ω, mean of points", "Worst point"], rows()
    )
