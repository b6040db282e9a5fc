"""The step of Hiraki et al.'s section 3 for the path and the noise.

Let f be the log density of a user's terms. The latent variables' distribution given the path does
not involve f. Given them, a stretch of one component is drawn from its normal conditional without
f, and accepted with probability min(1, exp[f(proposal) - f(current)]). So is the noise.
"""

import math
from typing import ClassVar

import numpy as np
import pymc as pm
from pymc.stats.convergence import SamplerWarning

from pymc_fssm.arrays import Json, Seed
from pymc_fssm.kernels.augmentation import (
    augmented_sweeps,
    draw_given_latent,
    draw_latent,
    residual_sum_of_squares,
)
from pymc_fssm.kernels.autoregression import NU, update_noise
from pymc_fssm.steps import partners
from pymc_fssm.steps.base import BlockStep, Variables
from pymc_fssm.steps.block import NORMALS
from pymc_fssm.steps.mixing import MixingWatch, warn_of_poor_mixing
from pymc_fssm.steps.movers import Mover, Tally
from pymc_fssm.steps.normals import NormalMoves
from pymc_fssm.steps.other_terms import OtherTerms, acceptance_probability
from pymc_fssm.steps.wiring import Wiring
from pymc_fssm.steps.workspace import Point, Workspace

# All are assumed. They trade time for mixing, and the chain is exact whatever they are.
PAPER_SWEEPS = 12  # recording a draw costs as much as two sweeps, and sweeps differ little
_MOST_STRETCHES = 8  # of one component in a sweep
_STRETCH_ACCEPTANCE = 0.6
_STRETCH_GAIN = 0.05
_SHORTEST_LOG_STEP = -5.0  # of the noise's walk, relative to its conditional's width


class PoissonPGAugmentedStep(BlockStep):
    """The paper's update of `state` (T, D), and the conjugate update of `nu2`.

    For each component in turn it draws two Poisson counts and a Pólya-gamma variable a period,
    then the whole path. The latent variables stay inside the step. It also moves the automatic
    basis's `basis_departure`, and the normals of the shape and the level. Any other term may depend
    on these variables.

    `sample_stats` gets `augmented_sweeps`, and `accept_augmented`, the rate at which the other
    terms accept a move. Under ``sampler="gibbs"`` the step warns if the chain is not mixing at the
    end of warm-up.

    Parameters
    ----------
    vars : list of variables, optional
        Those named above, of `fssm_lorenz` or `fssm`; by default all.
    sweeps : int, optional
        Sweeps a draw; unless there are other terms, the AR(1) parameters move between them. By
        default 1, or 12 under ``sampler="gibbs"``: ``pm.sample(poisson_pg={"sweeps": 1})`` then
        keeps every sweep.
    model : pymc.Model, optional
    rng : seed or Generator, optional
        For calling `step` by hand; `pm.sample` supplies its own.
    """

    name = partners.AUGMENTED
    roles = frozenset({"state", "nu2", *NORMALS})
    likelihoods = ("sum",)
    needs_gradient = False
    stats_dtypes_shapes: ClassVar[Json] = {
        "accept_augmented": (np.float64, []),
        "augmented_sweeps": (np.int64, []),
        "warning": (SamplerWarning, None),
    }
    tallied: ClassVar[dict[str, str]] = {
        "accept_augmented": "accept_terms",
        "augmented_sweeps": "sweeps",
    }

    def __init__(
        self,
        vars: Variables = None,
        *,
        sweeps: int | None = None,
        model: pm.Model | None = None,
        rng: Seed = None,
        initial_point: Point | None = None,
        compile_kwargs: Json | None = None,
        blocked: bool = True,
    ) -> None:
        if sweeps is not None and sweeps < 0:
            raise ValueError(f"sweeps must be at least 1, not {sweeps}.")
        self._given_sweeps = sweeps
        super().__init__(vars, model=model, rng=rng, compile_kwargs=compile_kwargs)

    def prepare(self, claimed: list[tuple[Wiring, set[str]]]) -> None:
        """Also settle the number of sweeps."""
        is_papers = any(partners.follows_the_paper(wiring) for wiring, _ in claimed)
        self.sweeps = self._given_sweeps or (PAPER_SWEEPS if is_papers else 1)
        super().prepare(claimed)

    def moved_roles(self, wiring: Wiring, claimed: set[str]) -> set[str]:
        """Add the parameters that are drawn between sweeps."""
        if self.sweeps > 1 and "state" in claimed and not wiring.terms:
            return claimed | (partners.AUTOREGRESSION_ROLES & wiring.free.keys())
        return claimed

    def new_mover(self, workspace: Workspace) -> Mover:
        if terms := self.terms.get(workspace):
            return _MoverUnderTerms(workspace, self.sweeps, terms, self.rng)
        return _PlainMover(workspace, self.sweeps, self.rng)

    def step(self, point: Point) -> tuple[Point, list[Json]]:
        """Return the next point and the step's statistics."""
        point, (statistics,) = super().step(point)
        statistics["warning"] = None
        for mover in self.movers:
            if not self.tune and isinstance(mover, _PlainMover) and mover.watch.is_stuck():
                statistics["warning"] = warn_of_poor_mixing()
        return point, [statistics]


def _check_path(workspace: Workspace) -> None:
    if not np.isfinite(workspace.path).all():
        raise FloatingPointError(
            "PoissonPGAugmentedStep met a state or a variance that overflows. Start the chains "
            "nearer the data, or use tighter priors."
        )


def _draw_noise(workspace: Workspace, rng: np.random.Generator) -> None:
    gram, observations, _ = workspace.statistics
    residual = residual_sum_of_squares(workspace.path, gram)
    update_noise(residual, observations, workspace.dynamics, workspace.parameters, rng)


class _PlainMover(Mover):
    """Whole sweeps in the kernel, for a block that no other term depends on."""

    LEARNT = ("watch",)

    def __init__(self, workspace: Workspace, sweeps: int, rng: np.random.Generator) -> None:
        self.workspace = workspace
        self.sweeps = sweeps
        self.rng = rng
        self.watch = MixingWatch(sweeps / PAPER_SWEEPS)
        self.is_watched = partners.follows_the_paper(workspace.wiring)

    def move(self, point: Point, tuning: bool) -> Tally:
        workspace = self.workspace
        if "state" in workspace.roles:
            gram, observations, _ = workspace.statistics
            augmented_sweeps(
                self.sweeps, workspace.path, gram, observations, workspace.dynamics,
                workspace.parameters, self.rng,
            )  # fmt: skip
            _check_path(workspace)
        elif workspace.dynamics.free[NU]:
            _draw_noise(workspace, self.rng)
        workspace.write(point, workspace.roles)
        workspace.redraw_idle(point, self.rng)
        if tuning and self.is_watched:
            self.watch.follow(workspace.path)
        return {"sweeps": (self.sweeps, 1)}


class _MoverUnderTerms(Mover):
    """The same updates as proposals, each judged by the other `terms`."""

    LEARNT = ("log_length", "normals")

    def __init__(
        self, workspace: Workspace, sweeps: int, terms: OtherTerms, rng: np.random.Generator
    ) -> None:
        self.workspace = workspace
        self.sweeps = sweeps
        self.terms = terms
        self.rng = rng
        self.normals = NormalMoves(workspace, terms, rng)
        self.log_length = math.log(len(workspace.path))  # of a stretch
        self.log_density = 0.0  # of the terms, where the chain is

    def move(self, point: Point, tuning: bool) -> Tally:
        workspace = self.workspace
        self.log_density = self.terms.log_density(point)
        probabilities = []
        for _ in range(self.sweeps):
            if "state" in workspace.roles:
                for component in range(workspace.path.shape[1]):
                    probabilities += self._move_component(point, component, tuning)
            if workspace.dynamics.free[NU]:
                probabilities.append(self._move_noise(point))
        self.normals.move(point, self.log_density, tuning)
        workspace.redraw_idle(point, self.rng)
        return {
            "accept_terms": (sum(probabilities), len(probabilities)),
            "sweeps": (self.sweeps, 1),
        }

    def _decide(self, point: Point, role: str, log_ratio: float = 0.0) -> float:
        """Take the workspace's value of `role` or go back; return the probability of taking it.

        `log_ratio` is what the move's ratio has besides the terms.
        """
        proposal = dict(point)
        self.workspace.write(proposal, {role})
        proposed = self.terms.log_density(proposal)
        probability = acceptance_probability(log_ratio + (proposed - self.log_density))
        is_accepted = self.rng.random() < probability
        self.workspace.settle(point, proposal, is_accepted)
        if is_accepted:
            self.log_density = proposed
        return probability

    def _stretches(self) -> list[tuple[int, int]]:
        """Cut the periods at a random place into stretches, and pick some of them."""
        periods = len(self.workspace.path)
        length = round(math.exp(self.log_length))
        if length >= periods:
            return [(0, periods)]
        firsts = np.arange(-self.rng.integers(length), periods, length)
        picked = self.rng.permutation(firsts)[:_MOST_STRETCHES].tolist()
        return [(max(first, 0), min(first + length, periods)) for first in picked]

    def _move_component(self, point: Point, component: int, tuning: bool) -> list[float]:
        workspace = self.workspace
        path = workspace.path
        noise = workspace.parameters[NU, 0]
        latent = draw_latent(path, component, workspace.statistics.gram, noise, self.rng)
        probabilities = []
        for stretch in self._stretches():
            draw_given_latent(
                path, component, stretch, latent, workspace.dynamics, workspace.parameters, self.rng
            )
            _check_path(workspace)
            probabilities.append(self._decide(point, "state"))
        if tuning:
            self.log_length += _STRETCH_GAIN * (np.mean(probabilities) - _STRETCH_ACCEPTANCE)
            self.log_length = min(max(self.log_length, 0.0), math.log(len(path)))
        return probabilities

    def _move_noise(self, point: Point) -> float:
        """Propose from the conditional without the terms; if they refuse that, a walk may serve."""
        workspace = self.workspace
        _draw_noise(workspace, self.rng)
        probability = self._decide(point, "nu2")
        if "nu2" in workspace.wiring.readers:
            gram, observations, _ = workspace.statistics
            shape, scale = workspace.prior("nu2")
            shape = shape + observations / 2
            scale = scale + residual_sum_of_squares(workspace.path, gram) / 2
            length = math.exp(self.rng.uniform(_SHORTEST_LOG_STEP, 0)) / math.sqrt(1 + shape)
            step = length * self.rng.standard_normal()  # in the log variance
            variance = workspace.parameters[NU, 0] ** 2
            workspace.parameters[NU, 0] *= math.exp(step / 2)
            self._decide(point, "nu2", -shape * step - scale / variance * math.expm1(-step))
        return probability
