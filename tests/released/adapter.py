"""The only internal names that the tests of released behaviour use.

When the code moves, change this file, and leave the pins and the store as they are.
"""

import numpy as np

from flows.engine.inline import InlineExecutor
from flows.engine.preparation import prepare_run
from flows.history import History
from flows.reading import load, result_of
from flows.reduction import reduced_dataset
from flows.reports.document import document
from flows.studies.kinds import study_of
from flows.studies.ledger import Ledger
from quantum.measurement.sheet import with_calibration
from storage.store import Store


def _problems(campaign, store):
    return [job.problem for job in study_of(load(campaign)).all_jobs(Ledger(Store.open(store)))]


def record_keys(campaign, store="no-store"):
    """The kind of each record that a campaign asks for, by key."""
    return {problem.key: problem.kind for problem in _problems(campaign, store)}


def _words(rotations):
    return [(word.letters, word.sites, round(float(angle), 9) + 0.0) for word, angle in rotations]


def _circuit(problem):
    return problem.vqe.circuit if problem.kind == "circuit" else problem.preparation.circuit


def gate_orders(campaign):
    """For each trained record, by key: its fixed first rotations, and its gates in order."""
    return {
        problem.key: [
            _words(problem.preparation.rotations) if problem.kind == "ring state" else [],
            _words((gate.word, gate.scale) for gate in _circuit(problem).gates),
            [int(gate.angle) for gate in _circuit(problem).gates],
        ]
        for problem in _problems(campaign, "no-store")
        if problem.kind in ("circuit", "ring state")
    }


def measured_circuits(campaign):
    """For all that the first point measures: its circuits in order, at angles that all differ."""
    study, found = study_of(load(campaign)), []
    for _, source in study.sources(0, Ledger(Store.open("no-store"))):
        angles = 0.01 * np.arange(1, _circuit(source.training).size + 1)
        experiment = source.subject(angles, -angles).experiment(zne=study.campaign.device.zne)
        probes = with_calibration(experiment)
        found.append([(_words(probe.rotations), probe.fold) for probe in probes])
    return found


def _json(study, ledger, tasks=None):
    return document(
        result_of(reduced_dataset(study, ledger).assign_attrs(store="", group="")), tasks
    )


def run(campaign, store):
    """The JSON of `nlce run --inline`, without the time that figures take."""
    started = prepare_run(campaign, store=store, inline=True)
    started.schedule.run(InlineExecutor(started.store, 1), started.observe)
    return _json(started.study, started.ledger, started.schedule.tally.counts)


def report(name, store):
    """The JSON of `nlce report --campaign NAME`."""
    opened = Store.open(store)
    return _json(History(opened).study(name), Ledger(opened))
