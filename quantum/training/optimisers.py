"""Optimisers as single steps on a plain state, so that a checkpoint resumes them exactly."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
import scipy.optimize

from nlce.arrays import Reals
from quantum.training.costs import Cost

_LEG = 20


@dataclass(frozen=True)
class Point:
    """Where an optimiser stands. `memory` is its model of the curvature, or empty."""

    angles: Reals
    value: float
    gradient: Reals
    memory: Reals
    iterations: int = 0
    evaluations: int = 1
    stuck: bool = False


Step = Callable[[Cost, Point], Point]


def bfgs(cost: Cost, point: Point) -> Point:
    """Self-scaled BFGS. Rescaling the inverse Hessian at every step suits narrow valleys."""
    inverse, fresh = point.memory, point.memory.ndim < 2
    if fresh:
        direction = -0.1 * point.gradient / np.abs(point.gradient).max()
    else:
        direction = scipy.linalg.blas.dsymv(-1.0, inverse, point.gradient)
    if not direction.any():
        return replace(point, stuck=True)
    moved, length = _line_search(cost, point, direction)
    s, y = moved.angles - point.angles, moved.gradient - point.gradient
    if (ys := y @ s) <= 0:
        return replace(moved, memory=np.zeros(0), stuck=fresh and not length)
    if fresh:
        inverse = np.asfortranarray(np.eye(len(s)) * ys / (y @ y))
    hy = scipy.linalg.blas.dsymv(1.0, inverse, y)
    yhy = y @ hy
    if yhy <= 0:
        return replace(moved, memory=np.zeros(0))
    growth = 1.0 if fresh else max(1.0, float(-length * (s @ point.gradient) / ys))
    left = np.stack([(1 + growth * yhy / ys) * s - growth * hy, -growth * s], axis=1)
    right = np.stack([s, hy], axis=1)
    inverse = scipy.linalg.blas.dgemm(1 / ys, left, right, growth, inverse, trans_b=True)
    return replace(moved, memory=inverse)


def _line_search(cost: Cost, point: Point, direction: Reals) -> tuple[Point, float]:
    """A step that meets the strong Wolfe conditions, or else the best one seen."""
    slope = float(point.gradient @ direction)
    # No angle needs to turn by more than this at once; longer steps leave the basin.
    longest = 0.5 / np.abs(direction).max()
    low, high = (0.0, point.value, slope), None
    best, best_length, length, tries = point, 0.0, min(1.0, longest), 0
    while slope < 0 and tries < 12:
        angles = point.angles + length * direction
        value, gradient = cost(angles)
        tries, here = tries + 1, (length, value, float(gradient @ direction))
        if value < best.value:
            best, best_length = (
                replace(point, angles=angles, value=value, gradient=gradient),
                length,
            )
        if not value <= min(point.value + 1e-4 * length * slope, low[1]) or here[2] > -0.9 * slope:
            high = here
        elif here[2] >= 0.9 * slope or length == longest:
            break
        else:
            low = here
        if high is None:
            length = min(4 * length, longest)
        else:
            span = high[0] - low[0]
            bend = 2 * (high[1] - low[1] - low[2] * span)
            length = low[0] + span * np.clip(-low[2] * span / bend if bend > 0 else 0.5, 0.1, 0.9)
    evaluations = point.evaluations + tries
    return replace(best, iterations=point.iterations + 1, evaluations=evaluations), best_length


def conjugate_gradient(cost: Cost, point: Point) -> Point:
    """One leg of SciPy's Polak-Ribière conjugate gradient."""
    options = {"maxiter": 5 * _LEG, "gtol": 0}
    found = scipy.optimize.minimize(cost, point.angles, jac=True, method="CG", options=options)
    return _after(point, found, found.nfev)


def trust_region(cost: Cost, point: Point) -> Point:
    """One leg of SciPy's trust-region method, with its BFGS model of the Hessian."""
    model = scipy.optimize.BFGS(init_scale=point.memory if point.memory.ndim == 2 else "auto")
    options = {"maxiter": _LEG, "gtol": 1e-12, "initial_trust_radius": 0.05}
    hessian = _Model(cost, model)
    found = scipy.optimize.minimize(
        hessian.cost, point.angles, jac=True, hess=hessian, method="trust-exact", options=options
    )
    return replace(_after(point, found, found.nfev), memory=hessian(found.x))


class _Model:
    """Feeds every evaluation to a quasi-Newton Hessian."""

    def __init__(self, cost: Cost, model: scipy.optimize.BFGS) -> None:
        self._cost, self._model = cost, model
        self._last: tuple[Reals, Reals] | None = None

    def cost(self, angles: Reals) -> tuple[float, Reals]:
        value, gradient = self._cost(angles)
        if self._last is None:
            self._model.initialize(len(angles), "hess")
        elif (gradient != self._last[1]).any():
            self._model.update(angles - self._last[0], gradient - self._last[1])
        self._last = angles.copy(), gradient
        return value, gradient

    def __call__(self, angles: Reals) -> Reals:
        if self._last is None:
            self.cost(angles)
        result: Reals = self._model.get_matrix()
        return (result + result.T) / 2


def _after(point: Point, found: scipy.optimize.OptimizeResult, evaluations: int) -> Point:
    counts = point.iterations + max(1, found.nit), point.evaluations + evaluations
    return Point(found.x, found.fun, found.jac, point.memory, *counts, found.fun >= point.value)


OPTIMISERS: dict[str, Step] = {"bfgs": bfgs, "cg": conjugate_gradient, "trust-region": trust_region}
