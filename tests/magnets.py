"""Magnets in the exchange form, with gaps and energies that this code did not compute."""

from typing import NamedTuple

from flows.reading import parse
from nlce.clusters.cluster import supercell


def bond(J, start, end, *offset, **keys):
    return {"J": J, "sites": [start, end], "offset": list(offset), **keys}


def ladder(leg, rung=1.0, **keys):
    exchange = [bond(rung, 0, 1, 0), bond(leg, 0, 0, 1), bond(leg, 1, 1, 1)]
    return {"lattice": "ladder", "exchange": exchange, **keys}


def alternating_chain(inner, outer, **keys):
    lattice = {"translations": [[1]], "sites": [[0], [0.4]]}
    return {"lattice": lattice, "exchange": [bond(inner, 0, 1, 0), bond(outer, 1, 0, 1)], **keys}


def spin_one(lattice, D, **keys):
    return {"spin": 1, "lattice": lattice, "exchange": [{"J": 1.0}], "anisotropy": {"D": D}, **keys}


def bilayer(in_plane, **keys):
    lattice = {"translations": [[1, 0, 0], [0, 1, 0]], "sites": [[0, 0, 0], [0, 0, 0.6]]}
    planes = [bond(in_plane, site, site, *step) for site in (0, 1) for step in ((1, 0), (0, 1))]
    return {"lattice": lattice, "exchange": [bond(1.0, 0, 1, 0, 0), *planes], **keys}


def shastry_sutherland(square):
    lattice = {"translations": [[2, 0], [0, 2]], "sites": [[0, 0], [1, 1], [2, 1], [1, 2]]}
    dimers = [bond(1.0, 0, 1, 0, 0), bond(1.0, 2, 3, 0, 0)]
    return {"lattice": lattice, "exchange": [*dimers, {"J": square}]}


def xxz(lattice, planar, along=1.0, **keys):
    return {"lattice": lattice, "exchange": [{"J": [planar, planar, along]}], **keys}


ORDERED = {"ordered": True}
# H = -ΣZZ - ΣX on the square lattice.
ORDERED_ISING = xxz("square", 0, -4.0, field=[2.0, 0, 0])


class Known(NamedTuple):
    """A gap and an energy per spin, each with its own doubt, and how near boxes should come."""

    model: dict
    reference: dict
    max_sites: int
    gap: tuple[float, float]
    energy: tuple[float, float]
    within: float


# The ladder at 0.5, the alternating chain and the spin-1 chain are from TeNPy 1.1.1 (VUMPS and
# plane waves, converged in the bond dimension). The others are from separate expansions in boxes or
# in graphs, extrapolated by their last orders. None is a published value. fmt: off
KNOWN = {
    "ladder 0.25": Known(ladder(0.25), {}, 16, (0.784385, 2e-6), (-0.3880371, 1e-7), 2e-5),
    "ladder 0.5": Known(ladder(0.5), {}, 16, (0.640656, 1e-6), (-0.42967293, 1e-8), 2e-4),
    "alternating chain": Known(
        alternating_chain(1.0, 0.5), {}, 16, (0.657478, 1e-6), (-0.38846561, 1e-8), 3e-5
    ),
    "spin-1 chain": Known(
        spin_one("chain", 4.0), {}, 10, (2.269243, 1e-6), (-0.27249514, 1e-8), 2e-4
    ),
    "spin-1 square": Known(
        spin_one("square", 12.0), {}, 10, (7.7212, 5e-4), (-0.176407, 1e-6), 0.012
    ),
    "bilayer": Known(bilayer(0.2), {}, 16, (0.58533, 1.5e-4), (-0.391629, 2e-6), 0.006),
    "Shastry-Sutherland": Known(
        shastry_sutherland(0.3), {}, 16, (0.8956, 4e-4), (-0.375, 1e-12), 0.002
    ),
    "XXZ square": Known(xxz("square", 0.3), ORDERED, 16, (1.85228, 3e-5), (-0.5149937, 2e-7), 1e-3),
    "Ising square": Known(ORDERED_ISING, ORDERED, 16, (7.289236, 1e-6), (-2.12566204, 1e-8), 1e-5),
}
# fmt: on


def magnet(model, reference=None, *, finite=False):
    """The model with its reference, as an expansion or as a study of one cluster has it."""
    campaign = parse({"model": model, "reference": reference or {}, "expansion": {"max_sites": 1}})
    if finite:
        cells = [1] * campaign.model.geometry.dimension
        campaign = parse(
            {"model": model, "reference": reference or {}, "cluster": {"cells": cells}}
        )
    return campaign.points[0].model


def box(cells, model, reference=None, *, finite=False, periodic=False):
    return supercell(magnet(model, reference, finite=finite), tuple(cells), periodic)


# Small clusters that between them have every kind of unit and of symmetry: cells, model, reference.
SMALL = {
    "dimers": ([3], ladder(0.3), {}),
    "dimers with Sz alone": ([3], ladder([0.3, 0.3, 0.1], field=[0, 0, 0.2]), {}),
    "dimers in a tilted field, with dm": (
        [2],
        {
            "lattice": "ladder",
            "exchange": [bond(1.0, 0, 1, 0, dm=[0.1, 0, 0.05]), bond(0.2, 0, 0, 1, dm=[0, 0.1, 0])],
            "field": [0.1, 0.05, 0.2],
        },
        {},
    ),
    "spin 1": ([3], spin_one("chain", 5.0), {}),
    "rhombic spin 1": ([2], spin_one("chain", 5.0) | {"anisotropy": {"D": 5.0, "E": 0.4}}, {}),
    "tilted spin 3/2": ([2], xxz("chain", 0.2, 0.3, spin=1.5, field=[1.5, 0.5, 3]), {}),
    "mixed spins": (
        [2],
        alternating_chain([0.2, 0.1, 0.3], 0.1, spin=[0.5, 1], field=[0, 0, 3]),
        {},
    ),
    "ordered Ising": ([2, 2], ORDERED_ISING, ORDERED),
    "Néel": ([2, 2], xxz("square", 0.3), ORDERED),
}
