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
_ARRAYS = ("angles", "gradient", "memory")
_NUMBERS = ("value", "iterations", "evaluations", "stuck")


@dataclass(frozen=True)
class Progress:
    """A computation's link to the outside. `tick` takes a message and a maker of checkpoints."""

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
    # What is left in a trained state lies some four spin flips up.
    return Goal(cost, 1.0 if variance else 8 * scale, floor * scale**2, 10 if floor > 1e-12 else 60)


@dataclass
class _Stage:
    point: Point
    mark: tuple[int, float]
    residual: float
    history: list[float] = field(default_factory=list)
    done: bool = False


class Trainer:
    """Stages are known by name. After a restart, finished ones return at once."""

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
        """The first run, or the best of those tried while trapped; and whether it still is."""
        best, trapped = None, True
        for _, run in zip(range(1 + self._settings.restarts), runs, strict=False):
            point = run()
            if best is None or point.value < best.value:
                best = point
            bare = goal.cost.residual(0 * best.angles)
            trapped = goal.cost.residual(best.angles) > max(_TRAPPED * bare, 10 * goal.floor)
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
        arrays: dict[str, Reals] = {}
        stages = []
        for number, (name, stage) in enumerate(self._stages.items()):
            arrays |= {f"{number}_{part}": getattr(stage.point, part) for part in _ARRAYS}
            arrays[f"{number}_history"] = np.array(stage.history)
            facts: dict[str, Any] = {part: getattr(stage.point, part) for part in _NUMBERS}
            own = {"mark": stage.mark, "residual": stage.residual, "done": stage.done}
            stages.append(facts | own | {"name": name})
        return Record(arrays, {"stages": stages})


def _stalled(goal: Goal, stage: _Stage) -> bool:
    point, (since, before) = stage.point, stage.mark
    if not point.gradient.any():
        return True
    if point.iterations - since < max(goal.patience, len(point.angles) // 2):
        return False
    stage.mark, stage.residual = (point.iterations, point.value), goal.cost.residual(point.angles)
    return before - point.value < _STALL * stage.residual / goal.slope
