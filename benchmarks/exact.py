"""The exact solver against QuSpin, both with parity and the two reflections.

QuSpin is told how many of each sector's lowest levels are wanted, which is all that these
clusters need, and is asked for nothing but those eigenpairs.
"""

import itertools

import common
import numpy as np
from quspin.basis import spin_basis_general
from quspin.operators import hamiltonian as quspin_hamiltonian

from nlce.exact.sectors import commuting_reflections
from nlce.exact.solver import solve_exactly

J = 0.2


def quspin(cluster):
    """With X and Z exchanged, parity is QuSpin's spin inversion."""
    terms, sites = cluster.hamiltonian.terms, cluster.sites
    static = [
        [name, [[c, *word.sites] for word, c in terms if word.letters == letters]]
        for name, letters in (("x", "Z"), ("zz", "XX"))
    ]
    a, b = (np.array(p) for p in commuting_reflections(cluster.symmetries))
    checks = {"check_symm": False, "check_herm": False, "check_pcon": False}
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
        matrix = quspin_hamiltonian(static, [], basis=basis, dtype=np.float64, **checks)
        energies += list(matrix.eigsh(k=int(count), which="SA", tol=1e-12)[0])
    return np.sort(energies)


def measure(cells):
    cluster = common.cluster(cells, J=J)
    solvers = (
        lambda: solve_exactly(cluster, cluster.bare_states()).subspace.levels()[0],
        lambda: quspin(cluster),
    )
    np.testing.assert_allclose(*(solver() for solver in solvers), atol=1e-8)
    times = [common.seconds(solver, budget=6) for solver in solvers]
    return cluster.name, *(f"{seconds:.2f} s" for seconds in times), f"{times[1] / times[0]:.1f}"


if __name__ == "__main__":
    common.table(["Cluster", "nlce-flow", "QuSpin", "Ratio"], map(measure, [(4, 4), (5, 4)]))
