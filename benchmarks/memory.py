"""Peak memory of a process that solves one large cluster, against what `nlce plan` predicts."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import common

NEEL = {"lattice": "square", "exchange": [{"J": [0.3, 0.3, 1]}]}
CLUSTERS = {
    "Ising, 5x4": lambda: common.cluster((5, 4), J=0.2),
    "Ising, 5x4, hl = 0.3": lambda: common.cluster((5, 4), J=0.2, hl=0.3),
    "Ladder, 24 spins": lambda: common.box((12,), common.ladder(0.5)),
    "Néel XXZ, 6x4": lambda: common.box((6, 4), NEEL, ordered=True),
    "Spin-1 chain, 15 spins": lambda: common.box((15,), common.SPIN_ONE_CHAIN),
}
CASES = [(name, "ed") for name in CLUSTERS] + [(name, "vqe") for name in list(CLUSTERS)[:2]]


def peak(name, method):
    import tempfile

    from quantum.settings import SolverSettings
    from quantum.training.vqe import Vqe
    from storage.store import Store
    from tasks.execute import execute
    from tasks.problems.circuit import Training
    from tasks.problems.exact import Exact
    from tasks.problems.problem import BASE_MEMORY, Job

    cluster = CLUSTERS[name]()
    # Memory does not grow with the number of steps.
    settings = SolverSettings(max_iterations=2, restarts=0)
    if method == "ed":
        problem = Exact(cluster, cluster.bare_states())
    else:
        problem = Training(Vqe(cluster, settings))
    with tempfile.TemporaryDirectory() as folder:
        outcome = execute(Job(problem, ""), Store.open(folder, create=True))
    assert outcome.status == "solved", outcome.message
    used = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )
    return problem.memory + BASE_MEMORY, used


def measure(case):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        planned, used = pool.submit(peak, *case).result()
    return *case, f"{planned / 2**30:.2f} GB", f"{used / 2**30:.2f} GB"


if __name__ == "__main__":
    common.table(["Cluster", "Solver", "Planned", "Measured"], map(measure, CASES))
