"""From draws of a model without a graph to the groups that `pm.sample` would return."""

import numpy as np

from pymc_fssm.arrays import Draws, Json
from pymc_fssm.components.fitted import Variables
from pymc_fssm.components.graphless import Graphless
from pymc_fssm.components.saved_format import DESCRIPTION, FORMAT_VERSION, describe
from pymc_fssm.workflow.datasets import Groups, labelled
from pymc_fssm.workflow.derivation import chunk_length

_BY_DRAW = ("chain", "draw")


class GraphlessDerivation:
    """Does as `GraphDerivation` does, for a `model` of this `specification` and `name`."""

    def __init__(
        self, model: Graphless, specification: Json, name: str | None, chains: int
    ) -> None:
        self.model = model
        self.ledger = model.ledger
        self.specification = specification
        self.prefix = f"{name}_" if name else ""
        self.inputs = list(self.ledger.free)
        self.chunk = chunk_length(chains, len(self.ledger.data.time))

    @property
    def bytes_a_draw(self) -> int:
        """The size of one draw of the posterior, with a replicate of the table."""
        return 8 * (self.ledger.cells + self.ledger.data.cumulative.size)

    def variables(self, values: Draws) -> Draws:
        leading = values["state"].shape[:2]
        free = {name: draws.reshape(-1, *draws.shape[2:]) for name, draws in values.items()}
        found = self.model.variables(free)
        return {name: draws.reshape(*leading, *draws.shape[1:]) for name, draws in found.items()}

    def groups(self, posterior: Draws, statistics: Draws, timing: Json) -> Groups:
        ledger = self.ledger
        drawn = {name: (dims, posterior[name]) for name, dims in ledger.posterior.items()}
        observed: Variables = {"y": (("time", "point"), ledger.data.cumulative.copy())}
        version: np.ndarray = np.array([FORMAT_VERSION], np.int32)  # as `pm.Data` keeps it
        constants = ledger.constants | {DESCRIPTION: (("description",), version)}
        arrays: dict[str, Variables] = {
            "posterior": self._prefixed(drawn, _BY_DRAW),
            "sample_stats": {name: (_BY_DRAW, draws) for name, draws in statistics.items()},
            "observed_data": self._prefixed(observed),
            "constant_data": self._prefixed(constants),
        }
        description = describe(self.specification, ledger.data, self.prefix)
        plain_labels = ledger.labels | {"description": [description]}
        labels = {self.prefix + dim: own for dim, own in plain_labels.items()}
        datasets = {group: labelled(variables, labels) for group, variables in arrays.items()}
        for group in ("posterior", "sample_stats"):
            datasets[group].attrs |= timing
        return datasets

    def _prefixed(self, variables: Variables, leading: tuple[str, ...] = ()) -> Variables:
        return {
            self.prefix + name: ((*leading, *(self.prefix + dim for dim in dims)), values)
            for name, (dims, values) in variables.items()
        }
