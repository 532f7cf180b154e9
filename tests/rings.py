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
    [lowest], ground = scipy.sparse.linalg.eigsh(hamiltonian, 1, which="SA", v0=probes[0] + 2)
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
