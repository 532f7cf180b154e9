"""Peak memory of a process that solves one 20-site cluster, against what `nlce plan` predicts."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor

import common

CASES = [("ed", 0.0), ("ed", 0.3), ("vqe", 0.0), ("vqe", 0.3)]


def peak(method, hl):
    import tempfile

    from quantum.settings import SolverSettings
    from quantum.training.vqe import Vqe
    from storage.store import Store
    from tasks.execute import execute
    from tasks.problems.circuit import Training
    from tasks.problems.exact import Exact
    from tasks.problems.problem import BASE_MEMORY, Job

    cluster = common.cluster((5, 4), J=0.2, hl=hl)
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
    common.table(["5x4 by", "hl", "Planned", "Measured"], map(measure, CASES))
