"""Optimisers as single steps on a plain state, so that a checkpoint resumes them exactly.

The default is the quasi-Newton method of Broyden, Fletcher, Goldfarb and Shanno (BFGS). SciPy's
optimisers cannot be paused, so one step of theirs is a short run, a leg.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from nlce.arrays import Reals
from quantum.training.costs import Cost

# Iterations in one leg. Conjugate gradients forget their direction between legs, so take more.
_TRUST_REGION_LEG = 20
_CONJUGATE_GRADIENT_LEG = 100
# Without a model of the curvature, the steepest angle is first turned by this much.
_FIRST_TURN = 0.1
# No angle needs to turn by more than this at once; longer steps leave the basin.
_LARGEST_TURN = 0.5
# The usual constants of the Wolfe conditions for quasi-Newton methods.
_DECREASE, _FLATTENING = 1e-4, 0.9
_MOST_TRIES = 12


@dataclass(frozen=True)
class Point:
    """Where an optimiser stands: the angles, with the cost's value and gradient there.

    `memory` is its model of the curvature, shape [angles, angles]: the inverse Hessian for BFGS,
    and the Hessian for the trust region. It is empty while there is none. `stuck` says that no step
    lowers the cost.
    """

    angles: Reals
    value: float
    gradient: Reals
    memory: Reals
    iterations: int = 0
    evaluations: int = 1
    stuck: bool = False


Step = Callable[[Cost, Point], Point]


def bfgs(cost: Cost, point: Point) -> Point:
    """Take one step of self-scaled BFGS.

    The step goes along -B·gradient, where B models the inverse Hessian. With s the change of the
    angles and y that of the gradient, B then becomes

        growth·(1 - s·yᵀ/yᵀs)·B·(1 - y·sᵀ/yᵀs) + s·sᵀ/yᵀs.

    Plain BFGS has growth = 1. Here it is sᵀB⁻¹s/yᵀs if that is larger, as in Oren and Luenberger's
    self-scaling, so that steps lengthen quickly in a flat valley. A step that finds no positive
    curvature discards B.
    """
    inverse, fresh = point.memory, point.memory.ndim < 2
    if fresh:
        direction = -_FIRST_TURN * point.gradient / np.abs(point.gradient).max()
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
    by = scipy.linalg.blas.dsymv(1.0, inverse, y)
    yby = y @ by
    if yby <= 0:
        return replace(moved, memory=np.zeros(0))
    growth = 1.0 if fresh else max(1.0, float(-length * (s @ point.gradient) / ys))
    # Multiplied out, the update is growth·B + left·rightᵀ/yᵀs, which BLAS does in one pass.
    left = np.stack([(1 + growth * yby / ys) * s - growth * by, -growth * s], axis=1)
    right = np.stack([s, by], axis=1)
    inverse = scipy.linalg.blas.dgemm(1 / ys, left, right, growth, inverse, trans_b=True)
    return replace(moved, memory=inverse)


class _Trial(NamedTuple):
    """The cost and its slope at some length along the line of a search."""

    length: float
    value: float
    slope: float


def _line_search(cost: Cost, point: Point, direction: Reals) -> tuple[Point, float]:
    """Search along `direction`, and give the lowest point seen with the length of its step.

    The search ends at a step that meets the strong Wolfe conditions: the cost has fallen by enough,
    and its slope has flattened. Until then `low` is a step that is too short, and `high` one that
    is too long.
    """
    slope = float(point.gradient @ direction)
    longest = _LARGEST_TURN / np.abs(direction).max()
    low, high = _Trial(0.0, point.value, slope), None
    best, best_length = point, 0.0
    length, tries = min(1.0, longest), 0
    while slope < 0 and tries < _MOST_TRIES:
        angles = point.angles + length * direction
        value, gradient = cost(angles)
        trial = _Trial(length, value, float(gradient @ direction))
        tries += 1
        if value < best.value:
            best = replace(point, angles=angles, value=value, gradient=gradient)
            best_length = length
        has_fallen = value <= min(point.value + _DECREASE * length * slope, low.value)
        if not has_fallen or trial.slope > -_FLATTENING * slope:
            high = trial
        elif trial.slope >= _FLATTENING * slope or length == longest:
            break
        else:
            low = trial
        length = min(4 * length, longest) if high is None else _interpolated(low, high)
    evaluations = point.evaluations + tries
    return replace(best, iterations=point.iterations + 1, evaluations=evaluations), best_length


def _interpolated(low: _Trial, high: _Trial) -> float:
    """The minimum of the parabola through two trials, kept away from both so that they close in."""
    span = high.length - low.length
    bend = 2 * (high.value - low.value - low.slope * span)
    fraction = -low.slope * span / bend if bend > 0 else 0.5
    return float(low.length + span * np.clip(fraction, 0.1, 0.9))


def conjugate_gradient(cost: Cost, point: Point) -> Point:
    """One leg of SciPy's Polak-Ribière conjugate gradient."""
    options = {"maxiter": _CONJUGATE_GRADIENT_LEG, "gtol": 0}
    found = scipy.optimize.minimize(cost, point.angles, jac=True, method="CG", options=options)
    return _after(point, found)


def trust_region(cost: Cost, point: Point) -> Point:
    """One leg of SciPy's trust-region method, with its BFGS model of the Hessian."""
    model = scipy.optimize.BFGS(init_scale=point.memory if point.memory.ndim == 2 else "auto")
    options = {"maxiter": _TRUST_REGION_LEG, "gtol": 1e-12, "initial_trust_radius": 0.05}
    hessian = _Model(cost, model)
    found = scipy.optimize.minimize(
        hessian.cost, point.angles, jac=True, hess=hessian, method="trust-exact", options=options
    )
    return replace(_after(point, found), memory=hessian(found.x))


class _Model:
    """A model of the Hessian that learns from every evaluation of its `cost`."""

    def __init__(self, cost: Cost, model: scipy.optimize.BFGS) -> None:
        self._cost, self._model = cost, model
        self._last: tuple[Reals, Reals] | None = None

    def cost(self, angles: Reals) -> tuple[float, Reals]:
        """Evaluate the cost, and update the model with the change of the gradient."""
        value, gradient = self._cost(angles)
        if self._last is None:
            self._model.initialize(len(angles), "hess")
        elif (gradient != self._last[1]).any():
            self._model.update(angles - self._last[0], gradient - self._last[1])
        self._last = angles.copy(), gradient
        return value, gradient

    def __call__(self, angles: Reals) -> Reals:
        """The Hessian as modelled so far, in the form in which SciPy asks for it."""
        if self._last is None:
            self.cost(angles)
        result: Reals = self._model.get_matrix()
        return (result + result.T) / 2


def _after(point: Point, found: scipy.optimize.OptimizeResult) -> Point:
    """The point at which a leg of SciPy's has ended."""
    return Point(
        found.x,
        found.fun,
        found.jac,
        point.memory,
        iterations=point.iterations + max(1, found.nit),
        evaluations=point.evaluations + found.nfev,
        stuck=found.fun >= point.value,
    )


OPTIMISERS: dict[str, Step] = {"bfgs": bfgs, "cg": conjugate_gradient, "trust-region": trust_region}
