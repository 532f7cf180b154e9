"""The full stabilizer ansatz, a slow twin of the route from diagrams to generators."""

from collections.abc import Sequence

from nlce.models.pauli import Hamiltonian, Pauli


def stabilizer_ansatz(stabilizers: Sequence[str]) -> list[Pauli]:
    """The 2·(2^N - 1) generators that reach every state from |0…0⟩.

    Site n is turned about X, then about Y, jointly with each product of the letters
    stabilizers[n] on the sites before it. With X throughout, this is the QCA.
    """
    return [
        Pauli("".join(letters[s] for s in chosen) + last_letter, (*chosen, site))
        for site, letters in enumerate(stabilizers)
        for last_letter in "XY"
        for mask in range(1 << site)
        for chosen in [[s for s in range(site) if mask >> s & 1]]
    ]


def compressed(words: Sequence[Pauli], hamiltonian: Hamiltonian) -> list[Pauli]:
    """The generators whose gates respect the Hamiltonian's parity and reality."""
    return [
        word
        for word in words
        if (word.keeps_parity or not hamiltonian.keeps_parity)
        and (word.phase.imag or not hamiltonian.is_real)
    ]
