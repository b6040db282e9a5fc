"""What one chain of a step keeps between draws, and how PyMC saves and restores it."""

from abc import ABC, abstractmethod
from typing import ClassVar

from pymc.step_methods.compound import StepMethodState
from pymc.step_methods.state import dataclass_state

from pymc_fssm.arrays import Json
from pymc_fssm.steps.workspace import Point

# By statistic: a sum over one draw's moves, and how many they were.
Tally = dict[str, tuple[float, float]]


class Mover(ABC):
    """One chain's moves of one block.

    `LEARNT` names the attributes that change as the chain runs. Each is plain data, or is an object
    with a `LEARNT` of its own.
    """

    LEARNT: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def move(self, point: Point, tuning: bool) -> Tally:
        """Draw new values into `point`, which the mover's workspace has just read."""


def snapshot(learner: object) -> Json:
    """Return what an object has learnt, as nested dicts that share its arrays."""
    found = {}
    for name in learner.LEARNT:  # type: ignore[attr-defined]
        value = getattr(learner, name)
        found[name] = snapshot(value) if hasattr(value, "LEARNT") else value
    return found


def restore(learner: object, saved: Json) -> None:
    """Undo `snapshot`."""
    for name, value in saved.items():
        if hasattr(getattr(learner, name), "LEARNT"):
            restore(getattr(learner, name), value)
        else:
            setattr(learner, name, value)


@dataclass_state
class BlockStepState(StepMethodState):
    """A step's `sampling_state`. `learnt` comes last, since its movers need the generator."""

    tune: bool
    started: bool
    stats: Json
    learnt: list[Json]
