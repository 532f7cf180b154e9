"""The spectra of rings by the plain Lanczos method, which share no code with the product."""

import numpy as np
import scipy


def ising_ring(sites, J, hl, h=1.0):
    """H = -h ΣZ - J ΣXX - hl ΣX, and the diagonal of each X, all in the basis of X."""
    states = np.arange(2**sites)
    x = [1.0 - 2 * (states >> site & 1) for site in range(sites)]
    diagonal = sum(-J * x[site - 1] * x[site] - hl * x[site] for site in range(sites))
    columns = np.stack([states, *(states ^ 1 << site for site in range(sites))], axis=1)
    values = np.column_stack([diagonal, np.full((len(states), sites), -h)])
    starts = np.arange(len(states) + 1) * (sites + 1)
    return scipy.sparse.csr_array((values.ravel(), columns.ravel().astype(np.int32), starts)), x


def ring_poles(hamiltonian, probes, k_over_pi, steps=140):
    """For each momentum, the energies and the weights per site of the diagonal `probes`."""
    [lowest], ground = scipy.sparse.linalg.eigsh(
        hamiltonian, 1, which="SA", v0=np.random.default_rng(0).random(len(probes[0]))
    )
    ground, found = ground[:, 0], []
    for k in k_over_pi:
        # The ring has a mirror, so a standing wave has the spectrum of a running one.
        wave = np.cos(np.pi * k * np.arange(len(probes)))
        vector = sum(x * probe for x, probe in zip(wave, probes, strict=True)) * ground
        vector -= (ground @ vector) * ground
        diagonal, lengths, last = [], [np.linalg.norm(vector)], 0.0
        for _ in range(steps):
            unit = vector / lengths[-1]
            vector = hamiltonian @ unit - lengths[-1] * last
            diagonal.append(unit @ vector)
            vector, last = vector - diagonal[-1] * unit, unit
            lengths.append(np.linalg.norm(vector))
        energies, vectors = scipy.linalg.eigh_tridiagonal(diagonal, lengths[1:-1])
        found.append((energies - lowest, (lengths[0] * vectors[0]) ** 2 / (wave @ wave)))
    return found


def broadened(poles, frequencies, eta):
    """-Im G/π as [k, ω], where each pole has a negative partner at minus its energy."""

    def lorentzians(places):
        return eta / np.pi / ((frequencies[:, None] - places) ** 2 + eta**2)

    return np.array([(lorentzians(at) - lorentzians(-at)) @ weights for at, weights in poles])


def heaviest(poles):
    """The energy of most weight at each momentum. A converged level may come in copies."""
    sums = (np.isclose(at[:, None], at, rtol=0, atol=1e-7) @ weights for at, weights in poles)
    return np.array([at[np.argmax(total)] for (at, _), total in zip(poles, sums, strict=True)])


def ladder_triplets(rungs, rung, leg, diagonal=0.0):
    """The momenta h = 0, 1/rungs, …, 1/2 and the triplet's energies, on a ladder closed to a ring.

    It is the heaviest level that Sz(h), taken with opposite signs on the two legs, reaches.
    """
    states = np.array([n for n in range(4**rungs) if n.bit_count() == rungs])
    sz = [(states >> site & 1) - 0.5 for site in range(2 * rungs)]
    matrix = scipy.sparse.csr_array((len(states),) * 2)
    for a in range(0, 2 * rungs, 2):
        b = (a + 2) % (2 * rungs)
        pairs = (a, a + 1), (a, b), (a + 1, b + 1), (a, b + 1), (a + 1, b)
        for (i, j), J in zip(pairs, (rung, leg, leg, diagonal, diagonal), strict=True):
            rows = np.flatnonzero(sz[i] != sz[j])
            places = rows, np.searchsorted(states, states[rows] ^ (1 << i | 1 << j))
            matrix += scipy.sparse.csr_array((np.full(len(rows), J / 2), places), matrix.shape)
            matrix += scipy.sparse.diags_array(J * sz[i] * sz[j])
    probes = [sz[a] - sz[a + 1] for a in range(0, 2 * rungs, 2)]
    h = np.arange(rungs // 2 + 1) / rungs
    return h, heaviest(ring_poles(matrix, probes, 2 * h, steps=60))
