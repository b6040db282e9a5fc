"""The default FSSM in NumPy, for `fit`.

Its samplers need no graph, and building and evaluating one would cost a short series a tenth of its
time. So each part enters its variables in a `Ledger`, and computes them from arrays of draws.
"""

from dataclasses import replace

import numpy as np

from pymc_fssm.arrays import Array, Draws
from pymc_fssm.components.curve.completed import Completed
from pymc_fssm.components.dynamics.autoregression import Autoregression
from pymc_fssm.components.dynamics.single_period import Likelihood, SinglePeriod
from pymc_fssm.components.ledger import Ledger
from pymc_fssm.components.level.level import Level
from pymc_fssm.components.level.walk import MIDDLE
from pymc_fssm.components.observations.table import TableNoise
from pymc_fssm.components.priors import Priors
from pymc_fssm.components.weights import add_basis, weights_of
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.steps.block import Block


class Graphless:
    """The model of `data` that has these parts, and a mean without regressors."""

    def __init__(
        self, data: LorenzData, priors: Priors, dynamics: Autoregression, noise: TableNoise,
        curve: Completed, level: Level | None,
    ) -> None:  # fmt: skip
        self.ledger = ledger = Ledger(data)
        self.dynamics = dynamics
        basis_values = add_basis(ledger, curve.basis)
        ledger.sampled("mu", "component")
        dynamics.enter(ledger)
        ledger.derived("weights", "time", "basis")
        self.noise = noise.enter(ledger)
        self.curves = curve.enter(ledger, MIDDLE if level else np.zeros(0))
        self.walk = level.enter(ledger) if level else None
        ledger.derived("gini", "time")

        components = len(curve.basis) - 1
        self.block = Block(
            names={name: name for name in ledger.free},
            steps={},
            given={"phi": np.ones(components)} if dynamics.walks else {},
            design=np.ones((len(data.time), 1)),
            hyper=replace(priors, nu2=priors.nu2 or self.noise.prior).table(components),
            tail_df=dynamics.tail_df,
            likelihood="sum",
            basis_values=basis_values + self.noise.moments.mean[:, None],
            covariance=self.noise.moments.covariance,
        )

    def single_period(self) -> SinglePeriod:
        """Return the posterior of the sampled variables, if the table has one period."""
        (values,) = self.ledger.data.cumulative
        (covariance,) = self.noise.moments.covariance
        likelihood = Likelihood.of(values, self.block.basis_values, covariance)
        return SinglePeriod(likelihood, self.block.hyper, self.dynamics.walks, self.block.tail_df)

    def variables(self, free: Draws) -> Draws:
        """Return every variable (S, ...), given the sampled ones and the ledger's normals."""
        draws = dict(free)
        draws["sigma"] = np.sqrt(draws["sigma2"])
        draws["nu"] = np.sqrt(draws["nu2"])
        draws["weights"] = weights_of(draws["state"])
        draws["basis_departure"], points = self.noise.departures(draws)
        curves = self.curves(points, draws)
        draws["curve"] = curves.at_points
        draws["gini"] = curves.ginis
        if self.walk:
            draws |= self.walk.variables(np, draws.__getitem__, points, curves.extra, curves.means)
        return {name: self._whole(name, draws[name], len(points)) for name in self.ledger.posterior}

    def _whole(self, name: str, values: Array, count: int) -> Array:
        """Repeat a variable that is the same in all draws."""
        shape = (count, *self.ledger.shape(name))
        return values if values.shape == shape else np.broadcast_to(values, shape).copy()
