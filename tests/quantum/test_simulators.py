"""Every compiled simulator is checked against a slow and obvious twin."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from nlce.models.pauli import Hamiltonian, Pauli, rotated
from nlce.reduction.effective import block_diagonalise
from quantum.ansatz.hva import hva
from quantum.circuit import Circuit, Gate
from quantum.simulators import planner
from quantum.simulators.frame import Frame
from quantum.simulators.groups import VARIANTS
from quantum.simulators.operator import Operator
from quantum.simulators.statevector import Simulator, frame_for
from quantum.training.targets import MajoranaTarget, StateTarget
from tests.nlce import dense
from tests.support import cluster

CLUSTERS = {
    "one site": cluster((1,), J=0.3, hl=0.2),
    "less than a register": cluster((2,), J=0.3),
    "general, halved": cluster((2, 2), J=0.3),
    "ising, halved": cluster((3, 2), J=0.3),
    "ising, whole": cluster((5,), J=0.5, hl=0.3),
    "ising ring": cluster((7,), J=0.5, periodic=True),
    "xxz": cluster((3, 2), terms={"Z": -1, "XX": -0.3, "YY": 0.2, "ZZ": 0.1}),
    "complex": cluster((6,), terms={"Z": -1, "XX": -0.3, "XY": 0.1, "YX": -0.1}),
    "no parity": cluster((5,), terms={"Z": -1, "Y": 0.2, "XZ": 0.1, "ZX": 0.1}),
}


def random_states(rng, sites, *, parity):
    states = rng.normal(size=(2, 1 << sites)) + 1j * rng.normal(size=(2, 1 << sites))
    if parity:
        states *= np.bitwise_count(np.arange(1 << sites)) % 2 == np.array([[0], [1]])
    return states / np.linalg.norm(states, axis=1, keepdims=True)


def check_against_plain_rotations(circuit, rng, *, frame=None, angles=None):
    """Check the states, and the gradient along one direction. Returns the frame that was used."""
    frame = frame or frame_for(circuit, parity=True)
    starts, duals = (random_states(rng, circuit.sites, parity=frame.halved) for _ in range(2))
    angles = rng.normal(size=circuit.size) if angles is None else angles
    direction = rng.normal(size=circuit.size)
    simulator = Simulator(circuit, frame)
    evolved = simulator.evolve(angles, frame.encode(starts))
    assert_allclose(frame.decode(evolved), rotated(starts, circuit.rotations(angles)), atol=1e-12)
    up, down = (rotated(starts, circuit.rotations(angles + s * direction)) for s in (1e-6, -1e-6))
    slope = simulator.gradient(evolved, frame.encode(duals).values) @ direction
    assert slope == pytest.approx(np.vdot(duals, up - down).real / 1e-6, abs=1e-7)
    return frame


@pytest.mark.parametrize("name", CLUSTERS)
def test_the_hva_and_the_operator_against_their_slow_twins(name):
    box, rng = CLUSTERS[name], np.random.default_rng(1)
    frame = check_against_plain_rotations(hva(box, 2), rng)
    states = random_states(rng, box.sites, parity=frame.halved)
    images = frame.decode(Operator(box.hamiltonian, frame)(frame.encode(states)))
    assert_allclose(images, states @ dense.matrix(box.hamiltonian).T, atol=1e-12)


@pytest.mark.parametrize("hl", [0.0, 0.2])
@pytest.mark.parametrize("sites", range(8, 16))
def test_the_ising_kernel_at_every_way_of_blocking(sites, hl):
    circuit = hva(cluster((sites,), J=0.4, hl=hl), 2, wrapped=True)
    frame = check_against_plain_rotations(circuit, np.random.default_rng(sites))
    assert (frame.x_basis, frame.halved) == (True, not hl)


@pytest.mark.parametrize("angle", [None, 0.0, np.pi / 2])
@pytest.mark.parametrize("wrapped", [False, True])
@pytest.mark.parametrize(("sites", "hl"), [(5, 0.0), (6, 0.2), (7, 0.0), (9, 0.2), (13, 0.0)])
def test_keeping_the_layers_gives_the_gradient_of_undoing_them(sites, hl, wrapped, angle):
    box, rng = cluster((sites,), J=0.4, hl=hl), np.random.default_rng(sites)
    circuit = hva(box, 3, wrapped=wrapped)
    frame = frame_for(circuit, parity=True)
    angles = rng.normal(size=circuit.size)
    if angle is not None:
        angles[::2] = angle
    simulator, operator = Simulator(circuit, frame), Operator(box.hamiltonian, frame)
    starts, counts = frame.encode(random_states(rng, sites, parity=frame.halved)), np.array([1, 2])
    energy, gradient = simulator.energy(angles, starts, operator, counts)
    evolved = simulator.evolve(angles, starts)
    images = operator(evolved)
    assert energy == pytest.approx(counts @ evolved.overlaps(images).diagonal().real)
    assert_allclose(gradient, simulator.gradient(evolved, images.values, counts), atol=1e-11)


@pytest.mark.parametrize(("cells", "kept"), [((7, 2), True), ((4, 4), True), ((5, 4), False)])
def test_layers_are_kept_only_where_they_take_little_memory(cells, kept):
    circuit = hva(cluster(cells, J=0.3), 8)
    frame = frame_for(circuit, parity=True)
    there, _ = planner.keeping(planner.plan(circuit, frame), frame)
    assert (there[-1].passes[-1].target > 0) == kept


@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize("sites", range(2, 10))
def test_the_general_kernel_on_random_words(sites, even):
    rng = np.random.default_rng(sites)
    words = [
        Pauli.on("".join(rng.choice(list("XYZ"), n)), rng.permutation(sites)[:n].tolist())
        for n in rng.integers(1, sites + 1, 40)
    ]
    gates = [Gate(w, n % 7, 0, rng.normal()) for n, w in enumerate(words) if w.keeps_parity >= even]
    frame = check_against_plain_rotations(Circuit(sites, tuple(gates), ()), rng)
    assert not frame.x_basis


@pytest.mark.parametrize("sites", [2, 4, 5, 8])
def test_exchange_gates_on_every_pair_of_sites(sites):
    pairs = [(i, j) for j in range(sites) for i in range(j)]
    gates = [Gate(Pauli(2 * a, pair), n, 0) for n, pair in enumerate(pairs) for a in "XYZ"]
    frame = check_against_plain_rotations(
        Circuit(sites, tuple(gates), ()), np.random.default_rng(0)
    )
    assert frame.halved == (sites > 3)


def random_word(rng, sites, letters=None):
    if letters is None:
        letters = "".join(rng.choice(list("XYZ"), rng.integers(1, sites + 1)))
    return Pauli.on(letters, rng.permutation(sites)[: len(letters)].tolist())


def frames(sites, *, parity):
    halvings = [False, True] if parity and sites > 3 else [False]
    return [Frame(sites, x_basis, halved) for x_basis in (False, True) for halved in halvings]


# Each motif is a list of (letters, scale): gates on the same sites that share an angle.
MOTIFS = [[(letters, 1.0)] for letters in ("Z", "XX", "YY", "ZZ", "XY", "X", "Y", "XZ")] + [
    [("XX", 1.0), ("YY", 1.0)],
    [("XX", -0.5), ("YY", 0.5)],
    [("XX", 1.0), ("YY", 0.7)],
    [("XY", 1.0), ("YX", -1.0)],
    [("XY", 1.0), ("YX", 1.0)],
    [("XX", 1.0), ("XX", 1.0)],
    [("XX", 1.0), ("XX", -1.0)],
    [("XX", 0.3), ("YY", 0.3), ("ZZ", 0.3)],
    [("XX", 1.0), ("YY", 1.0), ("ZZ", 0.5)],
]


def circuit_of_runs(rng, sites, *, parity):
    """Runs of one motif each on random sites, so that the planner finds gates to regroup."""
    gates = []
    for layer, number in enumerate(rng.permutation(len(MOTIFS))):
        motif = MOTIFS[number]
        if len(motif[0][0]) > sites:
            continue
        for _ in range(sites):
            word, angle = random_word(rng, sites, motif[0][0]), len(gates)
            if word.keeps_parity or not parity:
                gates += [Gate(Pauli(w, word.sites), angle, layer, scale) for w, scale in motif]
    return Circuit(sites, tuple(gates), ())


@pytest.mark.parametrize("parity", [False, True])
@pytest.mark.parametrize("sites", [1, 2, 3, 4, 5, 6, 8, 12])
def test_runs_of_tied_and_commuting_gates_in_every_frame(sites, parity):
    rng = np.random.default_rng(sites)
    for frame in frames(sites, parity=parity):
        check_against_plain_rotations(circuit_of_runs(rng, sites, parity=parity), rng, frame=frame)


@pytest.mark.parametrize("variant", VARIANTS)
def test_each_loop_for_a_group(variant):
    # On separate sites, X gates are crossed and Y gates are not.
    letter = "X" if variant.crossed else "Y"
    lanes = [site for site in range(2) if variant.lanes >> site & 1]
    words = [Pauli(letter, (3 + member,)) for member in range(variant.size - 1)]
    words.append(Pauli("X" * len(lanes) + letter, (*lanes, 5)))
    circuit = Circuit(6, tuple(Gate(word, angle, 0) for angle, word in enumerate(words)), ())
    (sweep,) = planner.plan(circuit, Frame(6))
    assert [(step.kind, VARIANTS[step.variant]) for step in sweep.passes] == [
        (planner.GROUP, variant)
    ]
    check_against_plain_rotations(circuit, np.random.default_rng(0), frame=Frame(6))


@pytest.mark.parametrize("motif", [motif for motif in MOTIFS if len(motif[0][0]) == 2])
def test_each_motif_alone_on_every_bond(motif):
    bonds = [(i, j) for j in range(6) for i in range(j)]
    gates = [
        Gate(Pauli(letters, bond), angle, 0, scale)
        for angle, bond in enumerate(bonds)
        for letters, scale in motif
    ]
    circuit = Circuit(6, tuple(gates), ())
    for frame in frames(6, parity=circuit.keeps_parity):
        check_against_plain_rotations(circuit, np.random.default_rng(0), frame=frame)


@pytest.mark.parametrize("angle", [0.0, np.pi / 4, np.pi / 2])
@pytest.mark.parametrize("keys", [{"J": 0.3}, {"terms": {"Z": -1, "XX": -0.3, "YY": 0.1}}])
def test_angles_at_which_a_tangent_vanishes_or_diverges(keys, angle):
    circuit = hva(cluster((4, 3), **keys), 3)
    angles = np.full(circuit.size, angle)
    check_against_plain_rotations(circuit, np.random.default_rng(0), angles=angles)


@pytest.mark.parametrize("sites", [1, 2, 3, 4, 5, 7])
def test_an_empty_circuit_changes_nothing(sites):
    for frame in frames(sites, parity=True):
        check_against_plain_rotations(Circuit(sites, (), ()), np.random.default_rng(0), frame=frame)


@pytest.mark.parametrize("parity", [False, True])
@pytest.mark.parametrize("sites", range(1, 8))
@pytest.mark.parametrize("count", [0, 60])
def test_the_operator_on_random_words_in_every_frame(count, sites, parity):
    rng = np.random.default_rng(sites)
    words = [random_word(rng, sites) for _ in range(count)]
    terms = [(word, rng.normal()) for word in words if word.keeps_parity or not parity]
    for frame in frames(sites, parity=parity):
        states = random_states(rng, sites, parity=frame.halved)
        images = Operator(Hamiltonian.from_terms(sites, terms), frame)(frame.encode(states))
        expected = sum((value * word.apply(states) for word, value in terms), 0 * states)
        assert_allclose(frame.decode(images), expected, atol=1e-12)


@pytest.mark.parametrize(
    ("keys", "passes"),
    [({"J": 0.3}, 5), ({"terms": {"Z": -1, "XX": -0.3, "YY": 0.2, "ZZ": 0.1}}, 21)],
)
def test_a_layer_on_sixteen_sites_takes_few_passes(keys, passes):
    circuit = hva(cluster((4, 4), **keys), 1)
    sweeps = planner.plan(circuit, frame_for(circuit, parity=True))
    assert sum(len(sweep.passes) for sweep in sweeps) <= passes


@pytest.mark.parametrize("keys", [{"J": 0.3}, {"terms": {"Z": -1, "XX": -0.3, "YY": 0.1}}])
def test_threads_change_no_bit(keys):
    box = cluster((4, 3), **keys)
    circuit, asked = hva(box, 8), []
    angles = np.random.default_rng(0).normal(size=circuit.size)
    one, three = (
        StateTarget(circuit, box.hamiltonian, box.bare_states(), cores).cost()
        for cores in (lambda: 1, lambda: asked.append(3) or 3)
    )
    assert one(angles)[0] == three(angles)[0]
    assert np.array_equal(one(angles)[1], three(angles)[1])
    assert asked


def check_gradient(cost, angles, rng):
    direction = 1e-6 * rng.normal(size=len(angles))
    change = (cost(angles + direction)[0] - cost(angles - direction)[0]) / 2
    assert cost(angles)[1] @ direction == pytest.approx(change, rel=1e-5, abs=1e-12)


@pytest.mark.parametrize("variance", [False, True])
@pytest.mark.parametrize(("ground", "excited"), [(True, True), (True, False), (False, True)])
@pytest.mark.parametrize("name", CLUSTERS)
def test_costs_by_symmetry_equal_those_of_all_states(name, ground, excited, variance):
    box, rng = CLUSTERS[name], np.random.default_rng(2)
    circuit, full = hva(box, 2), dense.matrix(box.hamiltonian)
    angles = rng.normal(size=circuit.size)
    chosen = range(0 if ground else 1, box.sites + 1 if excited else 1)
    bare = [1 << state - 1 if state else 0 for state in chosen]
    states = rotated(np.eye(len(full))[bare], circuit.rotations(angles)).T
    block = states.conj().T @ full @ states
    residual = np.linalg.norm(full @ states - states @ block) ** 2
    target = StateTarget(circuit, box.hamiltonian, box.bare_states())
    cost = target.cost(chosen, variance=variance)
    assert cost(angles)[0] == pytest.approx(residual if variance else block.trace().real, abs=1e-10)
    assert cost.residual(angles) == pytest.approx(residual, abs=1e-10)
    check_gradient(cost, angles, rng)


@pytest.mark.parametrize("sites", [2, 5, 8])
def test_the_majorana_form_equals_the_statevector(sites):
    box, rng = cluster((sites,), J=0.8), np.random.default_rng(sites)
    circuit = hva(box, 3)
    angles = rng.normal(scale=0.1, size=circuit.size)
    fast, slow = (
        MajoranaTarget(circuit, box.hamiltonian, box.bare_states()),
        StateTarget(circuit, box.hamiltonian, box.bare_states()),
    )
    for variance in (False, True):
        a, b = (t.cost(range(1), variance=variance)(angles) for t in (fast, slow))
        assert_allclose(np.append(*a), np.append(*b), atol=1e-10)
    a, b = (block_diagonalise(t.solution(angles, angles)[0].subspace) for t in (fast, slow))
    assert a.ground_energy == pytest.approx(b.ground_energy)
    assert_allclose(a.matrix, b.matrix, atol=1e-10)
    assert_allclose(a.amplitudes, b.amplitudes, atol=1e-10)
