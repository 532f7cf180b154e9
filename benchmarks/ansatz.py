"""Accuracy per two-qubit gate of the three ansätze: square lattice, J = 0.2, 9 sites."""

import common

TABLES = {"model": {"lattice": "square", "J": 0.2}, "expansion": {"max_sites": 9}}
SOLVERS = [
    *({"ansatz": "hva", "layers": layers} for layers in (2, 3, "N/2", "N")),
    *({"ansatz": "phva", "layers": layers} for layers in (3, "N/2")),
    *({"ansatz": "qca", "order": order} for order in (1, 2, 3, 4)),
]


def rows():
    exact = common.fresh(**TABLES, solver={"method": "ed"})
    for solver in SOLVERS:
        ground, band = (
            common.fresh(**TABLES, solver=solver | {"cost": cost}) for cost in ("energy", "trace")
        )
        yield (
            ", ".join(f"{key} {value}" for key, value in solver.items()).removeprefix("ansatz "),
            int(ground["two_qubit_gates"].item()),
            f"{abs(ground['energy_per_site'] - exact['energy_per_site']).item():.0e}",
            int(band["two_qubit_gates"].item()),
            f"{abs(band['energy_per_site'] - exact['energy_per_site']).item():.0e}",
            f"{abs(band['omega'] - exact['omega']).max().item():.0e}",
        )


if __name__ == "__main__":
    header = [
        "Ansatz",
        'CZ gates, "energy"',
        "Error in e",
        'CZ gates, "trace"',
        "Error in e",
        "Error in ω",
    ]
    common.table(header, rows())
