from flows.reading import result_of
from flows.reports.document import document
from tests.support import solve


def test_labels_follow_the_numbers_whatever_the_order_of_keys():
    result = solve(
        model={"lattice": "chain", "J": 0.9},
        cluster={"cells": [6]},
        solver={"layers": [1, 2, 3], "method": ["vqe", "ed"], "cost": "energy"},
    )
    points = document(result_of(result.assign_attrs(store="", group="")))["points"]
    assert [point["solver"]["method"] for point in points] == list(result["method"].values)
    for point in points:
        assert (point["energy_deviation"] == 0) == (point["solver"]["method"] == "ed")
