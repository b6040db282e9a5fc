"""Forward filtering, backward sampling for a Gaussian path in any model."""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor
from pymc.step_methods.compound import BlockedStep, Competence
from pytensor.tensor import TensorVariable

from pymc_fssm._compat import ChainStep
from pymc_fssm.arrays import Array, Json, Seed
from pymc_fssm.kernels.scalar_path import draw_tridiagonal
from pymc_fssm.steps import sample_call
from pymc_fssm.steps.base import Variables, as_random, log
from pymc_fssm.steps.block import find, home
from pymc_fssm.steps.workspace import Point


class NotGaussianError(ValueError):
    """The path's conditional distribution is not a first-order Gaussian Markov chain."""


class _WithFallback(ChainStep):
    """Holds `__new__`, which would otherwise hide the signature of `FFBSStep`."""

    def __new__(cls, *args: object, **kwargs: object) -> BlockedStep:
        """Give `pm.sample` NUTS for a copied model's path that proves not to be Gaussian."""
        if kwargs.get("initial_point") is not None and (variables := kwargs.get("vars")):
            model = pm.modelcontext(kwargs.get("model"))
            nuts_options = sample_call.take_nuts_options(cls)
            try:
                if not all(map(home, as_random(model, variables))):
                    cls(variables, model=model)
            except NotGaussianError:
                start = kwargs["initial_point"]
                return pm.NUTS(variables, model=model, initial_point=start, **nuts_options)
        return super().__new__(cls, *args, **kwargs)


class FFBSStep(_WithFallback):
    """Draw a latent AR(1) or random-walk path with Gaussian observations, all at once.

    The path may come from `ar1_path`, `pm.AR` or `pm.GaussianRandomWalk`, and every other
    quantity may be random. The conditional is read from the gradient of the model's own log
    density, and each draw is checked against it, so a model that does not qualify is refused.

    Parameters
    ----------
    vars : list of variables, optional
        Paths (T,), or (T, D) with time first. By default those made by `ar1_path`.
    model : pymc.Model, optional
    rng : seed or Generator, optional
        For calling `step` by hand; `pm.sample` supplies its own.
    """

    name = "ffbs"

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
            vars = [rv for rv in model.free_RVs if self._is_offered(rv)]
        given = vars if isinstance(vars, Sequence) else [vars]
        self.vars = [model.rvs_to_values.get(variable, variable) for variable in given]
        if not given or any(v not in model.value_vars or v.ndim not in (1, 2) for v in self.vars):
            raise ValueError("Give FFBSStep the latent path, a free variable (T,) or (T, D).")
        self.model = model
        self.compile_kwargs = compile_kwargs or {}
        self._term_count = -1
        self.set_rng(np.random.default_rng(0))
        self.step(initial_point or model.initial_point())  # refuse now rather than in a worker
        self.rng = np.random.default_rng(rng)

    def start_chain(self) -> None:
        """Compile the gradients, and again if terms were added since."""
        model = self.model
        if (count := len(model.basic_RVs) + len(model.potentials)) == self._term_count:
            return
        log_density = model.logp()
        self._term_count = count
        self.gradients = {
            path.name: model.compile_fn(
                pytensor.grad(log_density, path),
                inputs=model.value_vars,
                on_unused_input="ignore",
                **self.compile_kwargs,
            )
            for path in self.vars
        }

    @staticmethod
    def _is_offered(rv: TensorVariable) -> bool:
        found = find(rv)
        return bool(found and found.step == FFBSStep.name)

    @classmethod
    def competence(cls, var: TensorVariable, has_grad: bool = False) -> Competence:
        """Claim a path made by `ar1_path`, if its conditional is Gaussian."""
        if not (has_grad and cls._is_offered(var)) or sample_call.asks_for_external_nuts():
            return Competence.INCOMPATIBLE
        try:
            if (model := home(var)) is not None:
                cls([var], model=model)
        except NotGaussianError:
            log.warning(f"{var.name} is not observed with normal errors, so NUTS samples it.")
            return Competence.INCOMPATIBLE
        return Competence.IDEAL

    def _draw_column(self, point: Point, name: str, column: int) -> Array:
        start = point[name]
        periods = len(start)

        def moved(change: Array) -> Array:
            path = start.reshape(periods, -1).copy()
            path[:, column] += change
            return path.reshape(start.shape)

        def gradient(change: Array) -> Array:
            value = self.gradients[name]({**point, name: moved(change)})
            return np.array(value, dtype=float).reshape(periods, -1)[:, column]

        # Every third period is moved at once: in a tridiagonal precision they share no row.
        times = np.arange(periods)
        information = gradient(np.zeros(periods))
        columns = np.array([information - gradient(1.0 * (times % 3 == k)) for k in range(3)])
        diagonal = columns[times % 3, times]
        lower = columns[(times - 1) % 3, times]
        lower[0] = 0
        change = draw_tridiagonal(diagonal, lower, information, self.rng.standard_normal(periods))
        expected = information - diagonal * change - lower * np.roll(change, 1)
        expected -= np.roll(lower * change, -1)
        size = np.abs(information).max() + np.abs(diagonal * change).max()
        if not np.abs(gradient(change) - expected).max() <= 1e-6 * size:
            raise NotGaussianError(
                f"Given the rest of the model, {name} is not a Gaussian path in which each period "
                "touches only its neighbours. FFBSStep needs an AR(1) or a random walk with "
                "normal observations; leave this variable to NUTS."
            )
        return moved(change)

    def step(self, point: Point) -> tuple[Point, list[Json]]:
        """Return the point with each path redrawn."""
        point = dict(point)
        for name in self.gradients:
            for column in range(point[name][0].size):
                point[name] = self._draw_column(point, name, column)
        return point, [{}]
