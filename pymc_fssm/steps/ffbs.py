"""Forward filtering, backward sampling: of the FSSM's path, or of a Gaussian path in any model."""

from typing import ClassVar

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep, Competence, CompoundStep
from pymc.step_methods.state import dataclass_state
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Json, Seed
from pymc_fssm.steps import partners, sample_call
from pymc_fssm.steps.base import BlockStep, Variables, as_random, log
from pymc_fssm.steps.block import find, home
from pymc_fssm.steps.gaussian_path import GaussianPath, NotGaussianError
from pymc_fssm.steps.laplace import LaplaceMover
from pymc_fssm.steps.movers import BlockStepState, Mover, Tally
from pymc_fssm.steps.warmup import JointSampler
from pymc_fssm.steps.wiring import Wiring
from pymc_fssm.steps.workspace import Point, Workspace

# Assumed. A sweep or two usually refresh the path, but similar basis curves need many.
_SWEEP_RANGE = (2, 12)
_NO_PATH = "Give FFBSStep the latent path, a free variable with an axis of time."


@dataclass_state
class FFBSStepState(BlockStepState):
    """Adds which layout serves each Gaussian path."""

    layouts: dict[str, int]


class FFBSStep(BlockStep):
    """Draw a whole latent path at once, with all its components, given everything else.

    For the FSSM's `state` (T, D) it filters and samples the linearised model, and corrects that
    draw exactly. Under heavy tails it draws the `shocks` again between its sweeps. Any other term
    may depend on these variables.

    Any other path must be Gaussian, and its draw is then exact. It may come from `ar1_path`,
    `pm.AR` or `pm.GaussianRandomWalk`, with time on any axis, and every other quantity may be
    random. The conditional is read from the gradient of the model's own log density, and each draw
    is checked against it, so a model that does not qualify is refused. A hard constraint on the
    path is kept, by rejecting the draws that break it.

    `sample_stats` gets `path_sweeps`, and the acceptance rates `accept_path` of the correction and
    `accept_path_terms` of the other terms.

    Parameters
    ----------
    vars : list of variables, optional
        The paths; by default those made by `fssm_lorenz`, `fssm` and `ar1_path`.
    model : pymc.Model, optional
    rng : seed or Generator, optional
        For calling `step` by hand; `pm.sample` supplies its own.
    """

    name = partners.FFBS
    roles = frozenset({"state"})
    likelihoods = ("sum",)
    takes_vector_autoregression = True
    stats_dtypes_shapes: ClassVar[Json] = {
        "accept_path": (np.float64, []),
        "accept_path_terms": (np.float64, []),
        "path_sweeps": (np.int64, []),
    }
    tallied: ClassVar[dict[str, str]] = {
        "accept_path": "accept_path",
        "accept_path_terms": "accept_terms",
        "path_sweeps": "sweeps",
    }
    _state_class = FFBSStepState

    def __init__(
        self,
        vars: Variables = None,
        *,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: Point | None = None,
        compile_kwargs: Json | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model).root
        if vars is None:
            vars = [rv for rv in model.free_RVs if self.takes(rv) or _is_ar1_path(rv)]
            if not vars:
                raise ValueError(_NO_PATH)
        self.gaussian_values: list[TensorVariable] = []
        super().__init__(vars, model=model, rng=rng, compile_kwargs=compile_kwargs)
        if self.gaussian_paths:  # refuse now, rather than in a worker
            point = dict(initial_point or model.initial_point())
            for path in self.gaussian_paths:
                path.draw(point, 0, np.random.default_rng(0))

    def claim(self, rv: TensorVariable) -> None:
        """Take the FSSM's path as a block's, and any other variable as a Gaussian path."""
        if self.takes(rv):
            super().claim(rv)
        elif rv in self.model.free_RVs and rv.ndim:
            self.gaussian_values.append(self.model.rvs_to_values[rv])
            self.vars.append(self.model.rvs_to_values[rv])
        else:
            raise ValueError(_NO_PATH)

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool = False) -> Competence:
        """Also claim a path made by `ar1_path`, if its conditional is Gaussian."""
        if not _is_ar1_path(var):
            return super().competence(var, has_grad)
        if not has_grad or sample_call.asks_for_external_nuts():
            return Competence.INCOMPATIBLE
        if (model := home(var)) is not None and not cls._is_gaussian(var, model):
            log.warning(f"{var.name} is not observed with normal errors, so NUTS samples it.")
            return Competence.INCOMPATIBLE
        return Competence.IDEAL

    @classmethod
    def _is_gaussian(cls, path: TensorVariable, model: pm.Model) -> bool:
        try:
            cls([path], model=model)
        except NotGaussianError:
            return False
        return True

    @classmethod
    def substitute(cls, keywords: Json, nuts_options: Json) -> BlockedStep | CompoundStep | None:
        """Also give way for a copied model's path that proves not to be Gaussian."""
        model = pm.modelcontext(keywords.get("model"))
        for rv in as_random(model, keywords["vars"]):
            if not (cls.takes(rv) or home(rv) or cls._is_gaussian(rv, model)):
                reason = f"{rv.name} is not observed with normal errors"
                return cls.give_way(reason, keywords, nuts_options)
        return super().substitute(keywords, nuts_options)

    def start_chain(self) -> None:
        super().start_chain()
        self.layouts = {path.name: 0 for path in self.gaussian_paths}

    def prepare(self, claimed: list[tuple[Wiring, set[str]]]) -> None:
        """Also compile the density and its gradient for each Gaussian path."""
        super().prepare(claimed)
        self.gaussian_paths = []
        for value in self.gaussian_values:
            log_density = self.model.logp()
            evaluate = self.model.compile_fn(
                [log_density, pytensor.grad(log_density, value)],
                inputs=self.model.value_vars,
                on_unused_input="ignore",
                **self.compile_kwargs,
            )
            self.gaussian_paths.append(GaussianPath(value.name, evaluate))

    def moved_roles(self, wiring: Wiring, claimed: set[str]) -> set[str]:
        """Add the variance scales, which can change no faster than the path does."""
        return claimed | ({"shocks"} & wiring.free.keys())

    def new_mover(self, workspace: Workspace) -> Mover:
        coupled = "lift" in workspace.block.names
        sampler = JointSampler(workspace.path, workspace.dynamics, _SWEEP_RANGE, coupled)
        return LaplaceMover(workspace, sampler, self.terms.get(workspace), self.rng)

    def move(self, point: Point) -> list[Tally]:
        tallies = super().move(point)
        for path in self.gaussian_paths:
            self.layouts[path.name], rate = path.draw(point, self.layouts[path.name], self.rng)
            tallies.append({"accept_path": (rate, 1), "sweeps": (1, 1)})
        return tallies


def _is_ar1_path(rv: TensorVariable) -> bool:
    mark = find(rv)
    return bool(mark and mark.step == partners.FFBS)
