"""The exact solver against QuSpin, with the same symmetries: two reflections, and parity or Sz.

QuSpin is told how many of each sector's lowest levels are wanted, which is all that these
clusters need, and is asked for nothing but those eigenpairs. Our time includes the overlaps, the
spectral weights and the moments.
"""

import itertools

import common
import numpy as np
from quspin.basis import spin_basis_general
from quspin.operators import hamiltonian as quspin_hamiltonian

from nlce.exact.sectors import commuting_reflections
from nlce.exact.solver import solve_exactly

CHECKS = {"check_symm": False, "check_herm": False, "check_pcon": False}


def with_parity(cluster):
    """With X and Z exchanged, parity is QuSpin's spin inversion."""
    terms, sites = cluster.hamiltonian.terms, cluster.sites
    static = [
        [name, [[c, *word.sites] for word, c in terms if word.letters == letters]]
        for name, letters in (("x", "Z"), ("zz", "XX"))
    ]
    a, b = (np.array(p) for p in commuting_reflections(cluster.symmetries))
    energies = []
    for odd, p, q in [(0, 0, 0), *itertools.product([1], (0, 1), (0, 1))]:
        characters = zip(
            (1, (-1) ** p, (-1) ** q, (-1) ** (p + q)), (range(sites), a, b, a[b]), strict=True
        )
        count = (
            sum(sign * np.sum(permutation == np.arange(sites)) for sign, permutation in characters)
            // 4
            if odd
            else 1
        )
        basis = spin_basis_general(
            sites, pauli=1, a=(a, p), b=(b, q), z=(-np.arange(sites) - 1, odd)
        )
        matrix = quspin_hamiltonian(static, [], basis=basis, dtype=np.float64, **CHECKS)
        energies += list(matrix.eigsh(k=int(count), which="SA", tol=1e-12)[0])
    return np.sort(energies)


def with_sz(cluster):
    """Each sector gets as many levels as bare states lie in it, which their characters tell."""
    bare, sites = cluster.bare_states(), cluster.sites
    terms = cluster.hamiltonian.terms
    hops = [[c / 2, *word.sites] for word, c in terms if word.letters == "XX"]
    static = [["+-", hops], ["-+", hops]]
    for letters in ("ZZ", "Z"):
        if values := [[c, *word.sites] for word, c in terms if word.letters == letters]:
            static.append([letters.lower(), values])
    reflections = [np.array(p) for p in commuting_reflections(cluster.symmetries)]
    labels = list(itertools.product((0, 1), repeat=len(reflections)))
    traces = {}
    for used in labels:
        motion = np.arange(sites)
        for reflection in itertools.compress(reflections, used):
            motion = reflection[motion]
        stays = [bare.moved(state, motion.tolist()) == state for state in range(len(bare))]
        traces[used] = bare.phases(motion.tolist()).real * stays
    energies = []
    for flips, label in itertools.product(set(bare.flips), labels):
        inside = np.equal(bare.flips, flips)
        characters = ((-1) ** np.dot(label, used) * traces[used][inside].sum() for used in labels)
        if count := round(sum(characters) / len(labels)):
            blocks = {f"r{n}": pair for n, pair in enumerate(zip(reflections, label, strict=True))}
            basis = spin_basis_general(sites, Nup=sites - flips, pauli=1, **blocks)
            matrix = quspin_hamiltonian(static, [], basis=basis, dtype=np.float64, **CHECKS)
            energies += list(matrix.eigsh(k=count, which="SA", tol=1e-12)[0])
    return np.sort(energies)


def measure(name, cluster, quspin):
    solvers = (
        lambda: np.sort(solve_exactly(cluster, cluster.bare_states()).subspace.levels()[0]),
        lambda: quspin(cluster),
    )
    np.testing.assert_allclose(*(solver() for solver in solvers), atol=1e-8)
    times = [common.seconds(solver, budget=6) for solver in solvers]
    return name, *(f"{seconds:.2f} s" for seconds in times), f"{times[1] / times[0]:.1f}"


if __name__ == "__main__":
    neel = {"lattice": "square", "exchange": [{"J": [0.3, 0.3, 1]}]}
    cases = [
        ("Ladder, leg 0.25, 20 spins, Sz", common.box((10,), common.ladder(0.25)), with_sz),
        ("Ladder, leg 0.5, 20 spins, Sz", common.box((10,), common.ladder(0.5)), with_sz),
        ("Néel XXZ, 5x4, Sz", common.box((5, 4), neel, ordered=True), with_sz),
        ("Ising, 4x4, parity", common.cluster((4, 4), J=0.2), with_parity),
        ("Ising, 5x4, parity", common.cluster((5, 4), J=0.2), with_parity),
    ]
    common.table(["Cluster", "nlce-flow", "QuSpin", "Ratio"], itertools.starmap(measure, cases))
