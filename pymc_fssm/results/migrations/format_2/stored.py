"""The completion that a result of format 2 keeps among its constants."""

from dataclasses import replace

from pymc_fssm.arrays import Json
from pymc_fssm.components.fitted import Fitted
from pymc_fssm.results.migrations.format_2.completion import Completion

# The fields of a `Completion`, each with the name under which a result has it.
_STORED = {
    "x": "shape_x",
    "slopes": "shape_slopes",
    "intercept": "shape_intercept",
    "scale": "shape_scale",
    "root": "shape_root",
    "transitory": "shape_changing",
    "mean": "shape_mean",
    "debt": "shape_debt",
    "persistent_share": "shape_lasting",
}


def stored_completion(fitted: Fitted) -> Completion:
    """Rebuild it."""
    arrays = {field: fitted.constant(name) for field, name in _STORED.items()}
    fields: Json = {field: array if array.ndim else array.item() for field, array in arrays.items()}
    completion = Completion(**fields)
    if len(completion.root) == 1:
        return completion
    # There is a root for each period, and selecting some of a result's periods does not cut them.
    return replace(completion, root=completion.root[fitted.rows])
