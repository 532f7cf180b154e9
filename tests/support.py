"""Short ways to make models and to run campaigns."""

import json
import subprocess
import sys
from pathlib import Path

from flows.engine.preparation import prepare_run
from flows.reduction import reduced_dataset
from nlce.clusters.cluster import supercell
from nlce.exact.solver import solve_exactly
from nlce.models.settings import ModelSettings

ROOT = Path(__file__).resolve().parent.parent
NLCE = str(Path(sys.executable).with_name("nlce"))


def model(lattice="chain", **keys):
    settings = ModelSettings.model_validate({"lattice": lattice, **keys})
    return settings.build(settings.points()[0])


def cluster(cells, lattice=None, *, periodic=False, **keys):
    lattice = lattice or ("chain", "square", "cubic")[len(cells) - 1]
    return supercell(model(lattice, **keys), tuple(cells), periodic)


def solve(store="store", *, is_fit=False, **tables):
    """A campaign's dataset, from plain calls and without figures. Task counts are attributes."""
    from flows.engine.inline import InlineExecutor

    run = prepare_run(tables, store=store, inline=True, is_fit=is_fit)
    run.schedule.run(InlineExecutor(run.store, 1), run.observe)
    run.raise_for_failures()
    return reduced_dataset(run.study, run.ledger).assign_attrs(run.schedule.tally.counts)


def nlce(*arguments, code=0, **options):
    """Run the command as a user would, and check its exit code."""
    done = subprocess.run([NLCE, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == code, done.stderr
    assert "Traceback" not in done.stderr
    return done


def nlce_json(*arguments, **options):
    return json.loads(nlce(*arguments, "--json", **options).stdout)


def exact_subspace(box, *, with_particles=True):
    return solve_exactly(box, box.bare_states(with_particles=with_particles)).subspace
