"""TLS, a client of the caller's, and batch systems that bring no workers."""

import os
from pathlib import Path

import pytest
from distributed import Client, LocalCluster, Security

from flows.campaign.settings import ComputeSettings
from flows.engine import supervisor
from flows.engine.children import LOOPBACK
from flows.engine.on_dask import dask_executor
from flows.engine.security import security_of
from flows.engine.workers import dask_workers
from nlce.errors import InputError
from nlce_flow import run_campaign
from storage.store import Store
from tests.flows.engine.harness import Command, campaign, faults, until

pytestmark = pytest.mark.slow

SLURM = {"cluster": "dask_jobqueue.SLURMCluster", "options": {"cores": 1, "memory": "1GiB"}}


def test_local_workers_talk_tls_and_strangers_are_kept_out():
    with dask_workers(ComputeSettings(workers=1, options={"security": True})) as workers:
        with Client(workers.address, security=workers.security) as client:
            client.wait_for_workers(1, timeout=120)
            assert all(address.startswith("tls://") for address in client.nthreads())
        with pytest.raises(OSError):
            Client(workers.address, security=Security.temporary(), timeout=2)


def test_workers_that_are_killed_as_they_start_are_given_up(monkeypatch):
    for name, value in faults({"start": "die"}).items():
        monkeypatch.setenv(name, value)
    with (
        dask_workers(ComputeSettings(workers=1)) as workers,
        pytest.raises(OSError, match="code -9"),
    ):
        until(workers.revive)


def test_a_tls_scheduler_is_reached_with_certificate_files():
    security, files = Security.temporary(), {}
    for name in ("tls_ca_file", "tls_client_cert", "tls_client_key"):
        Path(name).write_text(getattr(security, name))
        files[name] = name
    options = {"n_workers": 0, "scheduler_kwargs": {"dashboard": False}, **LOOPBACK}
    with LocalCluster(security=security, **options) as cluster:
        compute = ComputeSettings(scheduler=cluster.scheduler_address, options={"security": files})
        with dask_workers(compute) as workers, dask_executor(workers, Store.open("store"), []):
            assert any(name.startswith("Prefect") for name in cluster.scheduler.clients)


@pytest.mark.parametrize(
    ("security", "message"),
    [
        (False, "needs a certificate for the client"),
        ("yes", "must be true, false, or a table"),
        ({"ca": "file"}, "Unknown parameters"),
        ({"tls_ca_file": "hush", "tls_client_cert": "hush"}, "No such file"),
    ],
)
def test_bad_certificates_are_refused_and_not_repeated(security, message):
    compute = ComputeSettings(scheduler="tls://127.0.0.1:1", options={"security": security})
    with pytest.raises(InputError, match=message) as refusal:
        security_of(compute)
    assert "hush" not in str(refusal.value)


@pytest.mark.parametrize(
    ("options", "message"), [({}, "must be a distributed.Client"), ({"inline": True}, "together")]
)
def test_a_client_that_cannot_be_used_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run_campaign(campaign("refused"), client="tcp://127.0.0.1:1", **options)
    assert not Path("results").exists()


@pytest.fixture
def slurm(monkeypatch):
    """A function that says what a command of SLURM does, as a line for the shell."""
    Path("bin").mkdir()
    monkeypatch.setenv("PATH", f"{Path('bin').resolve()}:{os.environ['PATH']}")

    def command(name, line):
        Path("bin", name).write_text(f"#!/bin/sh\n{line}\n")
        Path("bin", name).chmod(0o755)

    command("scancel", "true")
    return command


def test_a_job_that_sbatch_refuses_ends_the_run_with_its_words(api, slurm):
    slurm("sbatch", "echo 'sbatch: error: invalid partition specified: gpu' >&2; exit 1")
    table = '[compute]\ncluster = "dask_jobqueue.SLURMCluster"\nadapt = { minimum = 1 }\n'
    table += 'options = { cores = 1, memory = "1GiB" }'
    with Command("nlce", "run", campaign("refused", table), env=api.env) as run:
        assert "refuses the job: sbatch: error: invalid partition" in run.finish(2).stderr


def test_a_lack_of_workers_is_explained_as_the_job_waits_runs_and_fails(slurm, monkeypatch, capsys):
    monkeypatch.setattr(supervisor, "FIRST_WORD_SECONDS", 0)
    monkeypatch.setattr(supervisor, "_QUESTION_SECONDS", 0)
    slurm("sbatch", "echo Submitted batch job 7")
    Path("slurm-7.out").write_text("OSError: Timed out trying to connect\nClosing\n")
    with (
        dask_workers(ComputeSettings(**SLURM)) as workers,
        dask_executor(workers, Store.open("store"), []) as executor,
    ):

        def told(state, words):
            slurm("scontrol", f"echo 'JobState={state} Reason=Priority'; echo StdErr=slurm-7.out")
            until(lambda: executor.supervisor.look([]) or words in capsys.readouterr().err, 20)

        told("PENDING", "Job 7 waits in the queue (Priority)")
        told("RUNNING", "has not connected. The scheduler listens on loopback")
        with pytest.raises(OSError, match=r"ended as FAILED.*Timed out trying to connect"):
            told("FAILED", "it raises")
