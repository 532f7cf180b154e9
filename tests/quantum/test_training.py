import numpy as np
import pytest
from numpy.testing import assert_allclose

from nlce.record import solution_from
from nlce.reduction.effective import block_diagonalise
from quantum.settings import SolverSettings, layer_count
from quantum.training.trainer import Progress, Trainer, goal
from quantum.training.vqe import Vqe
from storage.store import Store
from tests.support import cluster, exact_subspace

OPTIMISERS = ["bfgs", "cg", "trust-region"]


def train(box, progress=None, parents=(), **keys):
    return Vqe(box, SolverSettings(**keys)).solve(list(parents), progress or Progress())


def distance(box, record):
    found, truth = solution_from(record).subspace, exact_subspace(box)
    return np.abs(block_diagonalise(found).matrix - block_diagonalise(truth).matrix).max()


class Valley:
    """Rosenbrock's function, which is least at (1, 1)."""

    def __call__(self, angles):
        x, y = angles
        gradient = [2 * (x - 1) - 400 * x * (y - x * x), 200 * (y - x * x)]
        return float((1 - x) ** 2 + 100 * (y - x * x) ** 2), np.array(gradient)

    def residual(self, angles):
        return self(angles)[0]


@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_each_optimiser_follows_a_curved_valley(optimiser):
    trainer = Trainer(SolverSettings(optimiser=optimiser), Progress())
    point = trainer.minimise("valley", goal(Valley(), 1.0, variance=True), np.array([-1.2, 1.0]))
    assert_allclose(point.angles, [1, 1], atol=1e-5)


@pytest.mark.parametrize("optimiser", OPTIMISERS)
def test_each_optimiser_solves_a_cluster(optimiser):
    box = cluster((2, 2), J=0.2)
    assert distance(box, train(box, optimiser=optimiser, layers=6)) < 1e-3


@pytest.mark.parametrize(
    "keys",
    [
        *({"optimiser": optimiser} for optimiser in OPTIMISERS),
        {"cost": "variance-1qp"},
        {"ansatz": "qca", "generators": 4},
    ],
)
def test_a_stored_checkpoint_resumes_to_the_same_bits(keys):
    box, keys = cluster((3,), J=0.4, hl=0.3), keys | {"layers": 3, "max_iterations": 60}
    saved, journal = [], Store.open("store", create=True).journal("run")
    whole = train(box, Progress(tick=lambda _, checkpoint: saved.append(checkpoint())), **keys)
    assert len(saved) > 1
    for at in {0, len(saved) // 2, len(saved) - 1}:
        journal.put(f"at-{at}", saved[at])
        ticks = []
        progress = Progress(journal.get(f"at-{at}"), lambda text, _, to=ticks: to.append(text))
        resumed = train(box, progress, **keys)
        assert len(ticks) == len(saved) - at - 1
        assert resumed.facts == whole.facts
        assert all(np.array_equal(resumed.arrays[name], a) for name, a in whole.arrays.items())


def test_a_trapped_run_is_noticed_and_restarted():
    # On a chain this strongly coupled, angles near zero lead into a local minimum.
    box, keys = cluster((4,), J=0.8, hl=0.5), {"layers": 6, "cost": "variance", "start": "zero"}
    stuck, freed = (train(box, restarts=restarts, seed=1, **keys) for restarts in (0, 3))
    assert stuck.facts["trapped"]
    assert not freed.facts["trapped"]
    assert any("restart" in stage["name"] for stage in freed.facts["stages"])
    assert distance(box, freed) < distance(box, stuck) / 3


def test_the_seed_alone_decides_the_angles():
    box = cluster((3, 2), J=0.3)
    a, b, c = (train(box, seed=seed, max_iterations=20).arrays["angles"] for seed in (1, 1, 2))
    assert np.array_equal(a, b)
    assert not np.array_equal(a, c)


def test_a_slower_ramp_comes_closer_without_an_optimiser():
    box = cluster((3, 2), J=0.2)
    short, long = (train(box, method="adiabatic", layers=layers) for layers in (6, 100))
    assert long.facts["evaluations"] == 0
    assert distance(box, long) < min(1e-2, distance(box, short) / 3)


@pytest.mark.parametrize(
    ("layers", "count"), [("N/2", 3), ("N", 5), ("2N", 10), ("N/2+2", 5), ("n - 9", 1), ("7", 7)]
)
def test_depth_on_five_sites(layers, count):
    assert layer_count(SolverSettings(layers=layers).layers, 5) == count
