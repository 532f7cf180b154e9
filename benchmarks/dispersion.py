"""A whole dispersion good to 1e-3, against TeNPy's plane-wave excitations on a uniform MPS.

Both are tuned: each takes the cheapest of its settings that comes within 1e-3 of the converged band
at nine momenta. Ours is the order. TeNPy's are the bond dimension and all its tolerances. It gets
a rung as one site, a cell of one site, and the parity of the particle number as its only charge,
because blocks of Sz cost it more than they save at these sizes. The parity also keeps the ladder's
band apart from the two-particle continuum.

Our time runs from the file's tables to the band with its errors and warnings, the check of the
ground state on rings included. TeNPy's runs from a built model to its nine energies. Imports,
compiling, stores and engines are left out of both.
"""

import itertools
import logging
import sys
import time
import warnings

import common
import numpy as np
from tenpy.algorithms.plane_wave_excitation import PlaneWaveExcitationEngine
from tenpy.algorithms.vumps import SingleSiteVUMPSEngine
from tenpy.linalg import np_conserved as npc
from tenpy.models.lattice import Chain
from tenpy.models.model import CouplingModel, MPOModel
from tenpy.networks.mps import MPS
from tenpy.networks.site import Site

from nlce.clusters.boxes import Boxes
from nlce.exact.solver import solve_exactly
from nlce.models.spins import sigma
from nlce.reduction.expansion import Expansion
from nlce.reduction.limit import thermodynamic_limit

MOMENTA = np.linspace(0, 1, 9)[:, None]
GOAL = 1e-3
PARITY = npc.ChargeInfo([2], ["parity"])
# The bond's states of even and of odd parity, and the tolerances, that TeNPy is tried with.
BONDS = [(1, 2), (1, 3), (4, 3), (5, 6)]
GROUND_TOLERANCES = [1e-1, 1e-3]
SUM_TOLERANCES = [3e-1, 1e-1, 1e-2, 1e-3]
LANCZOS_TOLERANCES = [1e-4, 1e-5, 1e-6, 1e-7]


def ours(model, max_sites):
    """The lowest band at the momenta, from nothing but the model's table."""
    expansion = Expansion(Boxes(common.magnet(model), max_sites))
    solutions = {box: solve_exactly(box, box.bare_states()) for box in expansion.scheme.clusters}
    return thermodynamic_limit(expansion, MOMENTA, solutions).omega.value[:, 0]


def afresh(model, max_sites):
    """`ours`, with nothing remembered from an earlier call."""
    for name, module in list(sys.modules.items()):
        if name.startswith("nlce."):
            for value in vars(module).values():
                getattr(value, "cache_clear", lambda: None)()
    return ours(model, max_sites)


def tenpy_model(parities, on_site, pairs):
    """A chain with this matrix on each site, and the sum of A·Aᵀ over `pairs` on each bond."""
    site = Site(npc.LegCharge.from_qflat(PARITY, parities).bunch()[1], sort_charge=False)
    model = CouplingModel(Chain(1, site, bc="periodic", bc_MPS="infinite"))
    site.add_op("own", on_site, hc=False)
    model.add_onsite(1.0, 0, "own")
    for number, (strength, matrix) in enumerate(pairs):
        site.add_op(f"A{number}", matrix, hc=False)
        site.add_op(f"B{number}", matrix.T, hc=False)
        model.add_coupling(strength, 0, f"A{number}", 0, f"B{number}", [1])
    return MPOModel(model.lat, model.calc_H_MPO())


def real_components(spin):
    """Sx, i·Sy and Sz, which are real. The sum of A·Aᵀ over them on two sites is S·S'."""
    return [(factor * part).real for factor, part in zip((1, 1j, 1), spin, strict=True)]


def tenpy_ladder(leg):
    first, second = sigma((1, 1)) / 2
    energies, basis = np.linalg.eigh((first @ second).sum(axis=0).real)
    # S1·S1' + S2·S2' is half the sum of the same for S1 + S2 and for S1 - S2.
    parts = [part for spin in (first + second, first - second) for part in real_components(spin)]
    pairs = [(leg / 2, (basis.T @ part @ basis).round(14)) for part in parts]
    return tenpy_model([0, 1, 1, 1], np.diag(energies), pairs)


def tenpy_spin_one(D):
    basis = np.eye(3)[:, [1, 0, 2]]
    parts = [basis.T @ part @ basis for part in real_components(sigma((2,))[0] / 2)]
    return tenpy_model([0, 1, 1], D * parts[2] @ parts[2], [(1.0, part) for part in parts])


def theirs(model, bond, ground_tolerance, sum_tolerance, lanczos_tolerance):
    """The lowest odd excitation at the momenta, on a VUMPS state with this bond."""
    np.random.seed(0)  # noqa: NPY002, since TeNPy draws its first guesses from there
    site = model.lat.mps_sites()[0]
    leg = npc.LegCharge.from_qflat(PARITY, [0] * bond[0] + [1] * bond[1]).bunch()[1]
    legs, rng = [leg, site.leg, leg.conj()], np.random.default_rng(0)
    tensor = npc.Array.from_func(
        lambda shape: rng.normal(0, 0.1, shape), legs, labels=["vL", "p", "vR"]
    )
    tensor[0, 0, 0] = 1.0
    state = MPS([site], [tensor], [np.ones(sum(bond))] * 2, "infinite", None, unit_cell_width=1)
    state.canonical_form()
    errors = dict.fromkeys(("max_E_err", "max_S_err", "max_split_err"), ground_tolerance)
    quiet = {"mixer": False, "min_sweeps": 1, "check_overlap": False, "norm_tol": 1.0}
    engine = SingleSiteVUMPSEngine(state, model, errors | quiet)
    engine.run()
    lanczos = {"P_tol": lanczos_tolerance, "N_max": 40}
    waves = PlaneWaveExcitationEngine(
        engine.psi, model, {"sum_tol": sum_tolerance, "lanczos_params": lanczos}
    )
    return np.array([waves.run(np.pi * k, qtotal_change=[1])[0][0].real for k in MOMENTA[:, 0]])


def tuned_tenpy(model, truth):
    """The shortest time, the error and the settings of TeNPy's fastest run that meets the goal."""
    found = []
    for bond in BONDS:
        if np.abs(theirs(model, bond, 1e-6, 1e-4, 1e-8) - truth).max() > GOAL:
            continue
        for tolerances in itertools.product(GROUND_TOLERANCES, SUM_TOLERANCES, LANCZOS_TOLERANCES):
            start = time.perf_counter()
            if (error := np.abs(theirs(model, bond, *tolerances) - truth).max()) <= GOAL:
                found.append((time.perf_counter() - start, error, (bond, *tolerances)))
        if found and sum(bond) >= 4:
            break  # a larger bond is slower still
    _, error, settings = min(found)
    return common.seconds(lambda: theirs(model, *settings), 5), error, settings


def measure(name, model, most_sites, peer):
    truth = ours(model, most_sites)
    cell = common.magnet(model).lattice.cell_sites
    errors = ((sites, np.abs(ours(model, sites) - truth).max()) for sites in range(cell, 99, cell))
    sites, error = next(pair for pair in errors if pair[1] <= GOAL)
    seconds = common.seconds(lambda: afresh(model, sites), 5)
    their_seconds, their_error, (bond, *_) = tuned_tenpy(peer, truth)
    return (
        name,
        f"{seconds:.3f} s ({sites} spins, off by {error:.1e})",
        f"{their_seconds:.2f} s (bond dimension {sum(bond)}, off by {their_error:.1e})",
        f"{their_seconds / seconds:.1f}",
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    cases = [
        ("Ladder, leg 0.5", common.ladder(0.5), 22, tenpy_ladder(0.5)),
        ("Spin-1 chain, D = 4", common.SPIN_ONE_CHAIN, 12, tenpy_spin_one(4.0)),
    ]
    common.table(["Model", "nlce-flow", "TeNPy", "Ratio"], itertools.starmap(measure, cases))
