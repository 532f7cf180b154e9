"""Runs optimisations to their end, restarts trapped ones, and checkpoints all of it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nlce.arrays import Reals
from nlce.record import Record
from quantum.settings import SolverSettings
from quantum.simulators.statevector import Cores, one_core
from quantum.training.costs import Cost
from quantum.training.optimisers import OPTIMISERS, Point

# A run has stalled when a window of steps removes less than this part of the remaining error.
_STALL = 0.01
# A run is trapped when this much of the bare states' residual variance is left.
_TRAPPED = 3e-3
# The fields of a `Point`, as a checkpoint stores them.
_ARRAYS = ("angles", "gradient", "memory")
_NUMBERS = ("value", "iterations", "evaluations", "stuck")


@dataclass(frozen=True)
class Progress:
    """A computation's link to the task that runs it.

    `saved` is the checkpoint to resume from. `tick` is called after every step, with a message and
    a function that makes a checkpoint. `cores` gives the simulator its threads.
    """

    saved: Record | None = None
    tick: Callable[[str, Callable[[], Record]], None] = lambda message, checkpoint: None
    cores: Cores = one_core


@dataclass(frozen=True)
class Goal:
    """What to minimise and when to stop.

    `slope` is the residual variance per unit of the cost's error, `floor` the residual that is
    good enough, and `patience` the fewest steps over which a stall is judged.
    """

    cost: Cost
    slope: float
    floor: float
    patience: int


def goal(cost: Cost, scale: float, *, variance: bool = False, floor: float = 1e-14) -> Goal:
    """Set the goal for a cost. `scale` is the largest coupling, and `floor` is in its square.

    An admixture ε of a level at distance Δ adds ε²·Δ to the energy and ε²·Δ² to the variance, so
    the slope is Δ. What is left in a trained state lies some four spin flips up, at Δ = 8·scale.
    """
    slope = 1.0 if variance else 8 * scale
    patience = 10 if floor > 1e-12 else 60  # the last digits come slowly
    return Goal(cost, slope, floor * scale**2, patience)


@dataclass
class _Stage:
    """One minimisation, finished or not.

    `mark` is the iteration and the cost at which the present window of steps began. `residual` is
    renewed only when a window ends, since it costs an evaluation. `history` holds the cost after
    every step.
    """

    point: Point
    mark: tuple[int, float]
    residual: float
    history: list[float] = field(default_factory=list)
    done: bool = False


class Trainer:
    """The trainer runs a circuit's minimisations, its stages, and keeps them by name.

    It starts from the checkpoint in `progress`. A resumed task simply makes the same calls again:
    finished stages return at once, and the interrupted one goes on.
    """

    def __init__(self, settings: SolverSettings, progress: Progress) -> None:
        self._settings, self._progress = settings, progress
        self._stages: dict[str, _Stage] = {}
        saved = progress.saved or Record()
        for number, facts in enumerate(saved.facts.get("stages", [])):
            parts: dict[str, Any] = {part: saved.arrays[f"{number}_{part}"] for part in _ARRAYS}
            parts["memory"] = np.asfortranarray(parts["memory"])
            point = Point(**parts, **{part: facts[part] for part in _NUMBERS})
            history = saved.arrays[f"{number}_history"].tolist()
            stage = _Stage(point, tuple(facts["mark"]), facts["residual"], history, facts["done"])
            self._stages[facts["name"]] = stage

    def minimise(
        self, name: str, goal: Goal, angles: Reals, memory: Reals | None = None, limit: int = 10**9
    ) -> Point:
        """Run the stage `name` from `angles`, with any inherited `memory` of the curvature.

        It ends when the residual reaches the goal's floor, when the optimiser is stuck or has
        stalled, or after `limit` or `max_iterations` iterations.
        """
        if name not in self._stages:
            model = np.zeros(0) if memory is None else np.asfortranarray(memory)
            point = Point(angles, *goal.cost(angles), model)
            residual = goal.cost.residual(angles)
            self._stages[name] = _Stage(point, (0, point.value), residual, [point.value])
        stage, step = self._stages[name], OPTIMISERS[self._settings.optimiser]
        limit = min(limit, self._settings.max_iterations)
        while not stage.done:
            if stage.point.iterations < limit and stage.residual > goal.floor:
                if stage.point.gradient.any():
                    stage.point = step(goal.cost, stage.point)
                    stage.history.append(stage.point.value)
                stage.done = stage.point.stuck or _stalled(goal, stage)
            else:
                stage.done = True
            if stage.done:
                stage.residual = goal.cost.residual(stage.point.angles)
            message = f"{name}: step {stage.point.iterations}, residual {stage.residual:.1e}"
            self._progress.tick(message, self._checkpoint)
        return stage.point

    def best(self, goal: Goal, runs: Iterable[Callable[[], Point]]) -> tuple[Point, bool]:
        """Try `runs` until one is not trapped, and give the best with whether it still is.

        At most `restarts` runs follow the first. Being trapped is judged against the residual at
        zero angles, which is that of the circuit's input.
        """
        best, trapped = None, True
        for _, run in zip(range(1 + self._settings.restarts), runs, strict=False):
            point = run()
            if best is None or point.value < best.value:
                best = point
            untrained = goal.cost.residual(0 * best.angles)
            trapped = goal.cost.residual(best.angles) > max(_TRAPPED * untrained, 10 * goal.floor)
            if not trapped:
                break
        assert best is not None
        return best, trapped

    def record(self) -> Record:
        """The convergence history of all stages, one after the other."""
        stages = [
            {"name": name, "steps": len(stage.history), "residual": stage.residual}
            | {"iterations": stage.point.iterations, "evaluations": stage.point.evaluations}
            for name, stage in self._stages.items()
        ]
        history = np.array([value for stage in self._stages.values() for value in stage.history])
        evaluations = sum(stage.point.evaluations for stage in self._stages.values())
        return Record({"history": history}, {"stages": stages, "evaluations": evaluations})

    def _checkpoint(self) -> Record:
        """All stages as one record, from which `__init__` restores them."""
        arrays: dict[str, Reals] = {}
        stages = []
        for number, (name, stage) in enumerate(self._stages.items()):
            arrays |= {f"{number}_{part}": getattr(stage.point, part) for part in _ARRAYS}
            arrays[f"{number}_history"] = np.array(stage.history)
            facts: dict[str, Any] = {part: getattr(stage.point, part) for part in _NUMBERS}
            status = {"mark": stage.mark, "residual": stage.residual, "done": stage.done}
            stages.append(facts | status | {"name": name})
        return Record(arrays, {"stages": stages})


def _stalled(goal: Goal, stage: _Stage) -> bool:
    """Whether the last window of steps has gained too little. If one has ended, open the next.

    The error that is left in the cost is estimated as residual / slope. A window grows with the
    number of angles, because the optimiser needs that long to learn the curvature.
    """
    point, (first_iteration, first_value) = stage.point, stage.mark
    if not point.gradient.any():
        return True
    if point.iterations - first_iteration < max(goal.patience, len(point.angles) // 2):
        return False
    stage.mark, stage.residual = (point.iterations, point.value), goal.cost.residual(point.angles)
    return first_value - point.value < _STALL * stage.residual / goal.slope
