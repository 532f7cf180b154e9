"""Cheap jobs share tasks, and a job that takes seconds never does."""

from types import SimpleNamespace

from flows.engine.batches import Batching


def jobs_of(*seconds, on_device=False):
    problems = (
        SimpleNamespace(work=each, on_device=on_device, kind="k", qubits=4) for each in seconds
    )
    return {f"{n:05d}": SimpleNamespace(problem=problem) for n, problem in enumerate(problems)}


def sizes(jobs, measured=None):
    batching, queue, found = Batching(), [(0.0, 0, key) for key in jobs], []
    for job in jobs.values():
        batching.expect(job)
    while queue:
        found.append(len(batch := batching.take(queue, jobs, 2)))
        for job in batch:
            batching.learn(job, measured or job.problem.work)
    return found


def test_a_small_campaign_has_a_task_for_each_job():
    assert sizes(jobs_of(*[0.001] * 30)) == [1] * 30


def test_long_jobs_and_those_of_a_device_stay_alone():
    assert sizes(jobs_of(3, *[0.001] * 50, 3, 3)) == [1, 50, 1, 1]
    assert sizes(jobs_of(*[0.001] * 50, on_device=True)) == [1] * 50


def test_batches_take_seconds_and_shrink_towards_the_end():
    found = sizes(jobs_of(*[0.1] * 1000))
    assert 45 <= found[0] <= 50
    assert found[-2] <= 10


def test_jobs_that_prove_slow_are_no_longer_batched():
    first, *others = sizes(jobs_of(*[0.1] * 200), measured=3)
    assert first > 1 == max(others)
