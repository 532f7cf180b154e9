"""What the tests of magnets share."""

import json

from flows.reports.summary import total_error
from tests.support import solve

MOMENTA = [[0.0], [0.3], [0.5], [0.8], [1.0]]


def expand(model, max_sites, reference=None, *, k=None, store="store", **tables):
    tables = {"solver": {"method": "ed"}} | tables | ({"reference": reference} if reference else {})
    output = {"k_over_pi": k} if k else {}
    return solve(store, model=model, expansion={"max_sites": max_sites}, output=output, **tables)


def codes(result, point=0):
    return set(json.loads(result["warnings"].values[point]))


def error(result, name):
    return total_error(result[f"{name}_error"])
