"""Workers that we did not start, and a store on S3."""

import contextlib
import itertools
from pathlib import Path

import pytest
from distributed import Client, LocalCluster
from s3fs import S3FileSystem
from s3fs.errors import translate_boto_error

from flows.engine import children
from flows.engine.children import free_port
from flows.engine.on_dask import dask_executor
from flows.engine.supervisor import _probe
from flows.engine.workers import Workers
from flows.status import describe_store
from nlce.errors import InputError
from nlce.record import Record
from storage.store import Store, files_at
from tasks.execute import versions
from tests.flows.engine.harness import TASKS, Command, campaign
from tests.proxy import FAULTS
from tests.s3 import s3_server
from tests.support import nlce, solve

pytestmark = pytest.mark.slow

LOOPBACK = "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"
JOBQUEUE = """
[compute]
cluster = "dask_jobqueue.local.LocalCluster"
adapt = { minimum = 1, maximum = 2 }
options = { cores = 1, memory = "2GiB", security = true }
"""


@pytest.fixture(scope="module")
def proxy():
    with s3_server() as proxy:
        yield proxy


@pytest.fixture(scope="module")
def s3(proxy):
    """The environment that leads to a server with the bucket "results"."""
    return proxy.env


@pytest.fixture(scope="module")
def scheduler(s3, tmp_path_factory):
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    worker = "worker", address, "--nthreads", 1, "--memory-limit", "1GiB", "--no-nanny"
    with contextlib.ExitStack() as stack:
        for arguments in (("scheduler", "--port", port), worker, worker):
            folder = tmp_path_factory.mktemp("machine")
            stack.enter_context(Command("dask", *arguments, *LOOPBACK, env=s3, cwd=folder))
        with Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
        yield address


def test_two_workers_and_a_store_on_s3(api, s3, scheduler, undisturbed):
    options = "--scheduler", scheduler, "--store", "s3://results/far", "--json"
    with Command("nlce", "run", campaign("far"), *options, env=api.env | s3) as run:
        result = run.finish().json
    assert result["points"] == undisturbed
    assert result["tasks"]["solved"] == TASKS
    assert not list(Path().rglob("zarr.json"))
    with Command("nlce", "report", "s3://results/far", "--json", env=s3) as report:
        assert report.finish().json["points"] == undisturbed
    [flow_run] = api.runs("far")
    assert s3["AWS_SECRET_ACCESS_KEY"] not in str([flow_run, api.logs(flow_run)])

    for arguments, complaint in (
        (("--store", "memory://here"), "does not see the store"),
        (("--set", "expansion.max_sites=24"), "the largest worker has 1.0 GB"),
    ):
        options = "--scheduler", scheduler, *arguments
        with Command("nlce", "run", campaign("unfit"), *options, env=api.env) as run:
            assert complaint in run.finish(2).stderr
        assert api.runs("unfit")[-1]["state_type"] == "FAILED"
        assert not api.tasks(api.runs("unfit")[-1])


@pytest.fixture
def on_s3(s3, monkeypatch):
    for name, value in s3.items():
        monkeypatch.setenv(name, value)
    yield S3FileSystem()
    S3FileSystem.clear_instance_cache()


def test_a_folder_made_in_an_s3_console_counts_as_empty_and_a_file_does_not(on_s3):
    on_s3.call_s3("put_object", Bucket="results", Key="console/", Body=b"")
    assert Store.open("s3://results/console", create=True).id
    on_s3.pipe_file("results/thesis", b"text")
    with pytest.raises(InputError, match="is not an nlce-flow store"):
        Store.open("s3://results/thesis", create=True)


def test_a_taken_name_is_recognised_by_a_plain_412(on_s3, monkeypatch):
    def without_condition(error, *arguments, **options):
        error.response["Error"].pop("Condition", None)
        return translate_boto_error(error, *arguments, **options)

    monkeypatch.setattr("s3fs.core.translate_boto_error", without_condition)
    files = files_at("s3://results/plain")
    assert [files.create("marker", data) for data in (b"first", b"second")] == [True, False]
    assert files.read("marker") == b"first"


def test_requests_are_few_and_sent_side_by_side(on_s3, proxy, monkeypatch):
    tables = {
        "model": {"lattice": "chain", "J": {"start": 0.1, "stop": 0.5, "num": 10}},
        "expansion": {"max_sites": 4},
        "solver": {"method": "ed"},
    }
    store = "s3://results/counted"
    proxy.reset()
    records = solve(store, **tables).attrs["solved"]
    assert len(proxy.requests) <= 10 * records
    assert len(on_s3.find("results/counted")) == records + 2  # the root and the campaign
    monkeypatch.setattr(proxy, "latency", 0.05)
    for again in (lambda: solve(store, **tables), lambda: describe_store(store)):
        proxy.reset()
        again()
        assert records <= len(proxy.requests) <= records + 10
        assert proxy.most_at_once > 1


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if fault != "delayed"])
def test_a_spoilt_request_is_repeated_and_its_claim_is_won_once(on_s3, proxy, monkeypatch, fault):
    journal, numbers = (
        Store.open("s3://results/spoilt", create=True).journal("key"),
        itertools.count(),
    )
    monkeypatch.setattr(proxy, "fault", lambda *_: fault if next(numbers) == 0 else None)
    assert [journal.put(f"claim-{fault}", Record()) for _ in range(2)] == [True, False]


def test_a_client_of_the_caller_does_not_replace_the_scheduler_that_was_asked_for():
    options = {"n_workers": 0, "scheduler_kwargs": {"dashboard": False}} | children.LOOPBACK
    with LocalCluster(**options) as asked, LocalCluster(**options) as other, Client(other):
        workers = Workers(asked.scheduler_address, count=0)
        with dask_executor(workers, Store.open("store"), []) as executor:
            assert executor._runner.client.scheduler.address == asked.scheduler_address


def test_an_adaptive_jobqueue_cluster_with_tls(api, undisturbed):
    with Command("nlce", "run", campaign("queue", JOBQUEUE), "--json", env=api.env) as run:
        assert run.finish().json["points"] == undisturbed
    assert not list(Path().glob(".*"))  # no key is left


def test_a_worker_says_what_it_lacks(api):
    store, release = Store.open("store", create=True), versions()["nlce-flow"]
    place, url = (store.location, store.id), api.env["PREFECT_API_URL"]
    assert _probe()(release, *place, url) is None
    assert f"runs nlce-flow {release}, and this is 99" in _probe()("99", *place, url)
    assert "Prefect API" in _probe()(release, *place, f"http://127.0.0.1:{free_port()}/api")


@pytest.mark.parametrize(
    ("compute", "message"),
    [
        ('cluster = "no_such.Cluster"', "compute.cluster: cannot import"),
        ('cluster = "pathlib.Path"', "is not a Dask cluster class"),
    ],
)
def test_a_bad_cluster_class_is_refused(compute, message):
    assert message in nlce("run", campaign("bad", f"[compute]\n{compute}"), code=2).stderr
    assert not Path("results").exists()
