"""Which step takes a variable of the FSSM that the user's `step=` left over.

The three named steps are made for one another. So beside any of them the other two take the rest,
where otherwise the joint step would.
"""

from pymc_fssm.steps import sample_call
from pymc_fssm.steps.block import Block, Mark
from pymc_fssm.steps.wiring import Wiring

JOINT = "joint_laplace"
AUGMENTED = "poisson_pg"
FFBS = "ffbs"
AUTOREGRESSION = "trunc_normal_ar"
AUTOREGRESSION_ROLES = frozenset({"mu", "effects", "phi", "sigma2", "shocks"})


def _given(block: Block, role: str | None = None) -> set[str]:
    """Name the steps that the user gave `pm.sample` for a block, or for one of its roles."""
    names = set()
    for step in sample_call.given_steps():
        claimed = getattr(step, "claimed", {})
        if block in claimed and role in (None, *claimed[block]):
            names.add(step.name)
    return names


def step_for(mark: Mark) -> str | None:
    """Name the step that `pm.sample` should pick for a variable; None is NUTS."""
    has_partners = _given(mark.block) & {AUGMENTED, FFBS, AUTOREGRESSION}
    if mark.step != JOINT or not has_partners or "lift" in mark.block.names:
        return mark.step
    if mark.role == "state":
        return FFBS
    return AUTOREGRESSION if mark.role in AUTOREGRESSION_ROLES else AUGMENTED


def follows_the_paper(wiring: Wiring) -> bool:
    """Say whether the model asks for the paper's algorithm, which knows no further terms."""
    return wiring.block.steps.get("state") == AUGMENTED and not wiring.terms


def lacks_ffbs(wiring: Wiring, step: str, roles: set[str]) -> bool:
    """Say whether a `step` that `pm.sample` picked for `roles` should bring `FFBSStep` along.

    It shares the path with the augmented step, so no variable is left over for it.
    """
    if wiring.block.likelihood != "sum" or follows_the_paper(wiring):
        return False
    if step == AUGMENTED:
        return "state" in roles
    return step == AUTOREGRESSION and _given(wiring.block, "state") == {AUGMENTED}
