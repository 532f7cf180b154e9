"""A slow reduction is repeated only if something that it depends on has changed."""

from pathlib import Path

import xarray as xr

from flows import remembering
from flows.engine.inline import InlineExecutor
from flows.engine.preparation import prepare_run
from flows.reduction import reduced_dataset
from storage.store import dataset_digest


def test_a_reduction_comes_back_as_it_was_until_its_input_changes(monkeypatch):
    monkeypatch.setattr(remembering, "WORTHWHILE_SECONDS", 0)
    reductions = []

    def result(**more):
        expansion = {"max_sites": 3, "transformation": ["pcat", "sw"]}
        tables = {"model": {"lattice": "chain", "J": 0.3}, "expansion": expansion}
        run = prepare_run(tables | {"solver": {"method": "ed"}} | more, store="store", inline=True)
        run.schedule.run(InlineExecutor(run.store, 1), run.observe)

        def reduce():
            reductions.append(1)
            return reduced_dataset(run.study, run.ledger)

        return remembering.remembered(run.study, run.ledger, reduce)

    first, again = result(), result()
    xr.testing.assert_identical(first, again)
    assert (dataset_digest(again), list(again), len(reductions)) == (
        dataset_digest(first),
        list(first),
        1,
    )
    result(output={"k_over_pi": [[0]]})
    assert len(reductions) == 2
    next(Path("store/records").iterdir()).write_bytes(b"")  # so it is solved again
    result()
    assert len(reductions) == 3
    monkeypatch.setattr(remembering, "code_digest", lambda: "another release")
    result()
    assert len(reductions) == 4
