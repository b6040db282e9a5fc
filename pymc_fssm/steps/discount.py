"""Exact draws from the dynamic linear model with discounted variances."""

import numpy as np
from pymc.step_methods.compound import BlockedStep

from pymc_fssm.arrays import Json
from pymc_fssm.kernels.discount import draw_discounted
from pymc_fssm.steps.base import BlockStep
from pymc_fssm.steps.movers import Tally
from pymc_fssm.steps.wiring import Wiring
from pymc_fssm.steps.workspace import Point, observed_values


class DiscountStep(BlockStep):
    """Draw `state` (T, K) and the noise covariances (T, K, K) from their joint posterior."""

    name = "discount"
    roles = frozenset({"state", "covariance"})
    likelihoods = ("discount",)

    @classmethod
    def give_way(cls, reason: str, keywords: Json, nuts_options: Json) -> BlockedStep:
        """Refuse: NUTS would sample a flat density."""
        raise ValueError(
            f"The discounted DLM has no density, so it must stand by itself, but {reason}. Use "
            "variance='constant'."
        )

    def prepare(self, claimed: list[tuple[Wiring, set[str]]]) -> None:
        """Keep the blocks; they have no parameter table."""
        self.workspaces = []
        self.blocks = [wiring.block for wiring, _ in claimed]

    def move(self, point: Point) -> list[Tally]:
        """Make a new draw; it is independent unless single cells are missing."""
        for block in self.blocks:
            state, covariance = (block.names[role] for role in ("state", "covariance"))
            values = np.array(observed_values(self.model.root, block))
            settings: Json = {key: np.asarray(value)[()] for key, value in block.given.items()}
            if not self.started:
                point[state] = np.broadcast_to(block.given["start"], values.shape).copy()
                point[covariance] = np.tile(block.given["guess"], (len(values), 1, 1))
            point[state], point[covariance] = draw_discounted(
                values, point[state], point[covariance], rng=self.rng, **settings
            )
        return []
