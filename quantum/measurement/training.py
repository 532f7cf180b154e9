"""Training on the device: Newton steps along the directions that the simulator finds stiffest.

The curvature costs no shots. Each direction then needs two points, all in one job, and a step is
taken only as far as its slope stands clear of the shot noise.
"""

from collections.abc import Callable

import numpy as np

from nlce.arrays import Integers, Reals
from nlce.errors import InputError
from nlce.record import Journal, Record
from quantum.measurement.billing import GRAIN, SESSION_GAP, Tariff
from quantum.measurement.estimate import estimate
from quantum.measurement.experiment import Probe
from quantum.measurement.sheet import Sheet, with_calibration
from quantum.measurement.subject import Subject
from quantum.settings import DeviceSettings
from quantum.training.costs import Cost

_DIRECTIONS = 6
# Slopes are measured this far to either side, in radians, and no step goes further.
_REACH = 0.25
# This part of the largest curvature is added to all, so that flat directions take no wild steps.
_DAMPING = 0.05
_FINITE_DIFFERENCE = 1e-5
# Takes a name, the number of qubits, probes and their shots; gives the counts.
Sampler = Callable[[str, int, list[Probe], Integers], Record]


def training_budget(settings: DeviceSettings, tariff: Tariff, circuits: int) -> int:
    """The shots with which each of a point's `circuits` is trained on the device."""
    if settings.train != "device":
        return 0
    shots = int(settings.train_share * settings.most_shots) // circuits
    if not settings.qpu_seconds:
        return shots
    jobs = settings.train_steps
    seconds = settings.train_share * settings.qpu_seconds / circuits
    return min(
        shots, tariff.executions_within(seconds - SESSION_GAP * settings.holds_session * jobs, jobs)
    )


def least_training_shots(subject: Subject, settings: DeviceSettings) -> int:
    """The smallest budget with which every step can be taken."""
    if not (points := 2 * min(len(subject.angles), _DIRECTIONS)):
        return 0
    circuits = points * len(subject.cost_experiment([subject.angles], zne=settings.zne).probes)
    return GRAIN * (circuits + 2 * settings.is_noisy) * settings.train_steps


def train_on_device(
    subject: Subject,
    settings: DeviceSettings,
    budget: int,
    sample: Sampler,
    journal: Journal,
    say: Callable[[str], None],
) -> Record:
    """Go on training a subject's angles with `budget` shots, spread evenly over the steps.

    The record holds the last angles, the cost at each step, the shots spent and the jobs' ids.
    Every step is an entry in the journal, so that none is measured twice.
    """
    state = Record({"angles": subject.angles, "costs": np.zeros(0)}, {"shots": 0, "jobs": []})
    for step in range(settings.train_steps if len(subject.angles) else 0):
        name = f"step-{step}"
        if journal.get(name) is None:
            allowed = (budget - state.facts["shots"]) // (settings.train_steps - step)
            journal.put(name, _step(subject, settings, state, step, allowed, sample))
        state = journal.get(name) or state
        say(f"device step {step + 1}: cost {state.arrays['costs'][-1]:.6g}")
    return state


def _step(
    subject: Subject,
    settings: DeviceSettings,
    state: Record,
    step: int,
    allowed: int,
    sample: Sampler,
) -> Record:
    """Take one Newton step with at most `allowed` shots, and give the next state.

    Along each direction d, the slope is (C(θ + r·d) - C(θ - r·d)) / 2r, with r the reach. The step
    is -trust·slope/curvature. The trust is 1 - (2σ/slope)², σ being the slope's statistical error,
    and zero for a slope within 2σ of zero.
    """
    angles = state.arrays["angles"]
    curvatures, directions = _stiffest(subject.simulated_cost(), angles, step)
    points = [angles + sign * _REACH * direction for direction in directions for sign in (1, -1)]
    experiment = subject.cost_experiment(points, zne=settings.zne)
    probes = with_calibration(experiment)
    used = np.ones(len(probes), bool)
    used[-2:] = settings.is_noisy  # a perfect readout needs no calibration
    shots = used * (allowed // used.sum() // GRAIN * GRAIN)
    if shots[0] <= 0:
        raise InputError(
            f"device.shots: a training step has {used.sum():,} circuits but only {allowed:,} "
            "shots; raise the budget or train_share, or lower train_steps"
        )
    counts = sample(f"step-{step}", experiment.qubits, probes, shots)
    correct = settings.readout_correction and settings.is_noisy
    costs = subject.costs(
        estimate(
            Sheet(experiment, learns=False),
            [counts],
            correct_readout=correct,
            seed=[step],
            replicas=50,
        ).resampled
    )
    slopes = (costs[:, 0::2] - costs[:, 1::2]) / (2 * _REACH)
    trust = np.clip(1 - 4 * slopes[1:].var(axis=0) / np.maximum(slopes[0] ** 2, 1e-300), 0, 1)
    lengths = np.clip(-trust * slopes[0] / curvatures, -_REACH, _REACH)
    arrays = {"angles": angles + lengths @ directions}
    arrays["costs"] = np.append(state.arrays["costs"], costs[0].mean())
    facts = {name: state.facts.get(name, []) + counts.facts[name] for name in ("jobs", "bills")}
    return Record(arrays, facts | {"shots": state.facts["shots"] + int(shots.sum())})


def _stiffest(cost: Cost, angles: Reals, step: int) -> tuple[Reals, Reals]:
    """The largest curvatures of the simulated cost, and their directions as [direction, angle].

    They are eigenvalues and eigenvectors of the Hessian, which comes from differences of the
    gradient. Every second step takes the next stiffest directions instead.
    """
    gradient = cost(angles)[1]
    nudges = _FINITE_DIFFERENCE * np.eye(len(angles))
    changes = np.array([cost(angles + nudge)[1] - gradient for nudge in nudges])
    values, vectors = np.linalg.eigh((changes + changes.T) / (2 * _FINITE_DIFFERENCE))
    order = np.argsort(-np.abs(values))
    first = _DIRECTIONS if step % 2 and len(order) > _DIRECTIONS else 0
    chosen = order[first : first + _DIRECTIONS]
    curvatures = np.abs(values[chosen]) + _DAMPING * np.abs(values).max() + 1e-12
    return curvatures, vectors.T[chosen]
