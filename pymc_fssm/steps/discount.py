"""Exact draws from the dynamic linear model with discounted variances."""

from typing import Any

import numpy as np

from pymc_fssm.arrays import Json
from pymc_fssm.kernels.discount import draw_discounted
from pymc_fssm.steps.base import OwnVariablesStep
from pymc_fssm.steps.block import Block
from pymc_fssm.steps.workspace import Point


class DiscountStep(OwnVariablesStep):
    """Draw `state` (T, K) and the noise covariances (T, K, K) from their joint posterior."""

    name = "discount"
    roles = frozenset({"state", "covariance"})
    likelihoods = ("discount",)

    def prepare(self, claimed: dict[Block, set[str]], compile_kwargs: dict[str, Any]) -> None:
        """Keep the blocks; they have no parameter table."""
        self.blocks = list(claimed)

    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        """Return the point with a new draw; it is independent unless single cells are missing."""
        point = dict(point)
        for block in self.blocks:
            state, covariance = (block.names[role] for role in ("state", "covariance"))
            values = np.array(self.model.rvs_to_values[self.model[block.observed]].get_value())
            settings: Json = {key: np.asarray(value)[()] for key, value in block.given.items()}
            if not self.started:
                point[state] = np.broadcast_to(block.given["start"], values.shape).copy()
                point[covariance] = np.tile(block.given["guess"], (len(values), 1, 1))
            point[state], point[covariance] = draw_discounted(
                values, point[state], point[covariance], rng=self.rng, **settings
            )
        self.started = True
        return point, [{}]
