"""The files and the requests that a campaign costs its store, on S3 with 20 ms for each request."""

import json
import os
import tempfile
import time
from pathlib import Path

import common

from tests.s3 import MINIO, s3_server
from tests.support import nlce

SQUARE = (
    '[model]\nlattice = "square"\nJ = {}\n[expansion]\nmax_sites = {}\n[solver]\nmethod = "{}"\n'
)
CAMPAIGNS = {
    '"vqe", two couplings': SQUARE.format([0.1, 0.2], 8, "vqe"),
    '"ed", twenty couplings': SQUARE.format("{ start = 0.1, stop = 0.2, num = 20 }", 8, "ed"),
    '"vqe" on `aer`': SQUARE.format(0.1, 6, "vqe") + '[device]\nbackend = "aer"\nshots = 100000\n',
}


def row(number, name, text, proxy):
    file, store = Path(f"c{number}.toml"), f"s3://results/{number}"
    file.write_text(text)

    def counted(*arguments):
        proxy.reset()
        start = time.perf_counter()
        printed = nlce(*arguments, "--json", env=os.environ | proxy.env).stdout
        return json.loads(printed), list(proxy.requests), time.perf_counter() - start

    result, first, _ = counted("run", file, "--inline", "--store", store)
    _, again, _ = counted("run", file, "--inline", "--store", store)
    _, status, seconds = counted("status", store)
    at_once, records = proxy.most_at_once, result["tasks"]["solved"]
    nlce("run", file, "--inline", "--store", f"{number}.zarr")
    files = [path for path in Path(f"{number}.zarr").rglob("*") if path.is_file()]
    of_result = sum("results" in path.parts for path in files)
    return (
        name,
        records,
        f"{len(files) - of_result} + {of_result}",
        f"{len(first)} ({len(first) / records:.1f})",
        len(again),
        f"{len(status)}, {at_once} at once, in {seconds:.1f} s",
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, s3_server() as proxy:
        os.chdir(scratch)
        proxy.latency = 0.02
        print("MinIO" if MINIO else "moto")
        header = ["Campaign", "Records", "Files + the result's", "Requests (for each record)"]
        rows = (row(n, *each, proxy) for n, each in enumerate(CAMPAIGNS.items()))
        common.table([*header, "Rerun", "`status`"], rows)
