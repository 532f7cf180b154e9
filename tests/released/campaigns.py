"""The campaigns whose keys, circuits and stored results are pinned."""

CHAIN = {"lattice": "chain", "J": 0.5}
TILTED = CHAIN | {"hl": 0.1}
ORDERED = {"lattice": "chain", "J": 1.0, "h": 0.4}
SQUARE = {"lattice": "square", "J": 0.2}
TWISTED = {"lattice": "chain", "terms": {"Z": -1, "XX": -0.3, "XY": 0.1}}
HEISENBERG = {"name": "heisenberg", "lattice": "chain"}
CELL = {"translations": [[1, 0]], "sites": [[0, 0], [0.5, 0.7]]}
ZIGZAG = {"lattice": CELL, "J": 0.2}
BONDS = [{"offset": [1]}, {"sites": [0, 1], "offset": [0]}, {"sites": [0, 1], "offset": [-1]}]
SAWTOOTH = {"lattice": CELL | {"bonds": BONDS}, "J": 0.1}
FURTHER = {
    "lattice": "chain",
    "couplings": {"J1": 0.3, "J2": 0.1},
    "terms": [
        {"pauli": "Z", "strength": -1},
        {"pauli": "XX", "strength": "-J1"},
        {"pauli": "XX", "strength": "-0.5*J2", "neighbour": 2},
    ],
}
ED = {"method": "ed"}
QCA = {"ansatz": "qca", "cost": "energy"}
AER = {"backend": "aer", "shots": 20_000}


def expansion(model, max_sites, **solver):
    return {"model": model, "expansion": {"max_sites": max_sites}, "solver": solver}


def cluster(model, cells, *, periodic=False, **solver):
    return {"model": model, "cluster": {"cells": cells, "periodic": periodic}, "solver": solver}


def wannier(model, sites, solver=None, **options):
    return {"model": model, "wannier": {"sites": sites, **options}, "solver": solver or {}}


def tangent(model, cells, solver=None, **options):
    return {"model": model, "tangent": {"cells": cells, **options}, "solver": solver or {}}


# These are only planned, so they can be larger than the stored ones.
PLANNED = {
    "chain-hva": expansion(CHAIN, 5),
    "chain-ed": expansion(CHAIN, 5, **ED),
    "chain-phva": expansion(CHAIN, 5, ansatz="phva"),
    "chain-adiabatic": expansion(CHAIN, 4, method="adiabatic", layers=3),
    "chain-qca": expansion(CHAIN, 5, **QCA),
    "chain-qca-generators": cluster(
        CHAIN, [5], **QCA, generators=6, hierarchy="2-locQCA", gate_order="priority"
    ),
    "chain-periodic": cluster(CHAIN, [5], periodic=True, optimiser="cg", seed=3),
    "square-hva": expansion(SQUARE, 6, exact_up_to=2),
    "square-phva": cluster(SQUARE, [3, 2], ansatz="phva"),
    "square-qca": cluster(SQUARE, [2, 2], **QCA, order=2),
    "honeycomb-hva": expansion({"lattice": "honeycomb", "J": 0.2}, 4),
    "tilted-variance": expansion(TILTED, 4, cost="variance", layers="N"),
    "tilted-two-unitaries": expansion(TILTED, 4, cost="variance-1qp"),
    "chain-two-unitaries": expansion(CHAIN, 4, cost="trace-1qp"),
    "twisted-hva": cluster(TWISTED, [4]),
    "twisted-ed": expansion(TWISTED, 4, **ED),
    "further-neighbours": expansion(FURTHER, 5),
    "zigzag-hva": expansion(ZIGZAG, 6),
    "sawtooth-hva": expansion(SAWTOOTH, 6),
    "magnon-even-ring": wannier(CHAIN, 6, restarts=2),
    "magnon-odd-ring": wannier(CHAIN, 5, restarts=1),
    "magnon-twisted": wannier(TWISTED, 4, restarts=1),
    "soliton": wannier(ORDERED, 5, excitation="soliton", restarts=1),
    "tangent-chain": tangent(CHAIN, [6], support=2),
    "tangent-tilted": tangent(TILTED, [4], insert="last"),
    "tangent-square": tangent(SQUARE, [3, 3]),
    "tangent-sawtooth": tangent(SAWTOOTH, [3]),
    "tangent-heisenberg": tangent(HEISENBERG, [6]),
    "tangent-heisenberg-ed": tangent(HEISENBERG, [6], ED),
    "tangent-zigzag-ed": tangent(ZIGZAG, [3], ED),
}

MEASURED = {
    name: {"device": AER} | tables
    for name, tables in {
        "with-parity": cluster(CHAIN, [3]),
        "without-parity": cluster(TILTED, [3]),
        "complex": cluster(TWISTED, [3]),
        "variance": cluster(CHAIN, [3], cost="variance"),
        "energy": cluster(CHAIN, [3], **QCA),
        "two-unitaries": cluster(TILTED, [3], cost="variance-1qp"),
        "two-unitaries-with-parity": cluster(CHAIN, [3], cost="trace-1qp"),
        "zne": cluster(CHAIN, [3]) | {"device": AER | {"zne": True}},
        "square-expansion": expansion(SQUARE, 4),
        "magnon": wannier(CHAIN, 4, layers=2, restarts=1),
        "soliton": wannier(ORDERED, 4, excitation="soliton", layers=2, restarts=1),
        "tangent": tangent(CHAIN, [3], layers=2),
        "tangent-heisenberg": tangent(HEISENBERG, [4], layers=2, insert="last"),
    }.items()
}

AT_TWO_MOMENTA = {"output": {"k_over_pi": [[0], [1]]}}
STORED = {
    "deepened": expansion(CHAIN, 3, layers=1, tolerance=1e-4) | AT_TWO_MOMENTA,
    "zigzag": expansion(ZIGZAG, 4, **ED) | AT_TWO_MOMENTA,
    "two-unitaries": expansion(TILTED, 2, cost="variance-1qp", layers=2) | AT_TWO_MOMENTA,
    "twisted": cluster(TWISTED, [3], layers=3),
    "square-qca": cluster(SQUARE, [2, 2], **QCA, order=2),
    "magnon": wannier(CHAIN, 4, restarts=1),
    "soliton": wannier(ORDERED, 3, excitation="soliton", restarts=1),
    "heisenberg": tangent(HEISENBERG, [4], layers=4, support=2, levels=2),
    "exact-levels": tangent(CHAIN, [4], ED, levels=2),
    "trained-on-device": cluster(CHAIN, [2], cost="energy")
    | {"device": AER | {"train": "device", "train_steps": 1}},
    "measured": expansion(CHAIN, 2, exact_up_to=1) | AT_TWO_MOMENTA | {"device": AER},
}
