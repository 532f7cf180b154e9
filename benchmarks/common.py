"""What the benchmarks share. Import it first: it limits every library to one thread."""

import os
import tempfile
import time

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "QULACS_NUM_THREADS"):
    os.environ[_name] = "1"


def cluster(cells, **couplings):
    from nlce.clusters.cluster import supercell
    from nlce.models.settings import ModelSettings

    settings = ModelSettings.model_validate(
        {"lattice": ("chain", "square")[len(cells) - 1], **couplings}
    )
    return supercell(settings.build(settings.points()[0]), cells)


def ladder(leg):
    """The [model] table of the Heisenberg ladder with rungs of 1."""
    bonds = ((1.0, [0, 1], 0), (leg, [0, 0], 1), (leg, [1, 1], 1))
    exchange = [{"J": J, "sites": sites, "offset": [step]} for J, sites, step in bonds]
    return {"lattice": "ladder", "exchange": exchange}


SPIN_ONE_CHAIN = {"lattice": "chain", "spin": 1, "exchange": [{"J": 1}], "anisotropy": {"D": 4}}


def magnet(model, **reference):
    """The model of a [model] table, with the reference that an expansion would give it."""
    from flows.reading import parse

    tables = {"model": model, "reference": reference, "expansion": {"max_sites": 1}}
    return parse(tables).points[0].model


def box(cells, model, **reference):
    from nlce.clusters.cluster import supercell

    return supercell(magnet(model, **reference), cells)


def seconds(call, budget=2.0):
    """The shortest of as many calls as fit into the budget."""
    times = []
    while sum(times) < budget:
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return min(times)


def fresh(**tables):
    """A campaign's dataset from an empty store, by plain calls on one core."""
    from nlce_flow import run_campaign

    with tempfile.TemporaryDirectory() as folder:
        return run_campaign(
            tables, store=f"{folder}/store", out=f"{folder}/out", inline=True, workers=1
        )


def reduced(store, *, is_fit=False, **tables):
    """A campaign's dataset by plain calls on one core, without the time that figures take."""
    from flows.engine.inline import InlineExecutor
    from flows.engine.preparation import prepare_run
    from flows.reduction import reduced_dataset

    run = prepare_run(
        tables, store=f"{store}/store", out=f"{store}/out", inline=True, is_fit=is_fit
    )
    run.schedule.run(InlineExecutor(run.store, 1), run.observe)
    run.raise_for_failures()
    return reduced_dataset(run.study, run.ledger)


def table(header, rows):
    """Print Markdown, a row as soon as it is measured."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|")
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
