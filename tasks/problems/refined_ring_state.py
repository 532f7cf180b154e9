"""The record of a trained ring state after refining, which gives its error."""

from dataclasses import dataclass
from typing import Any

from nlce.record import Record
from quantum.rings.errors import refined_state
from quantum.rings.wannier import ideal_state
from tasks.problems.problem import Context, Problem
from tasks.problems.ring_state import RingState
from tasks.problems.torus import ring_memory


@dataclass(frozen=True)
class RefinedRingState(Problem):
    """Improves a trained state by Lanczos steps. What they change estimates the solver error."""

    kind = "refined ring state"
    state: RingState

    def identity(self) -> Any:
        return self.state.key

    @property
    def needs(self) -> tuple[Problem, ...]:
        return (self.state,)

    def solve(self, context: Context) -> Record:
        angles = context.read(self.state).arrays["angles"]
        return ideal_state(self.state.preparation, angles, refined_state)

    @property
    def memory(self) -> int:
        return ring_memory(self.state.preparation.cluster)
