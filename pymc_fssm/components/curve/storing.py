"""A `Completion` among the constants of a model and of its result."""

from collections.abc import Callable

import numpy as np

from pymc_fssm.arrays import Array, Json
from pymc_fssm.components.ledger import Book
from pymc_fssm.curves.interpolation.drawing import Completion

# Each field's dimensions and type. Its name in a result, and those of all dimensions but time,
# start with "shape_". The values are stored as floats.
_FIELDS: dict[str, tuple[tuple[str, ...], type]] = {
    "x": (("point",), float),
    "layout": (("time",), int),
    "typical": (("time", "node"), float),
    "centre": (("time", "feature"), float),
    "scale": (("time",), float),
    "in_money": (("time",), bool),
    "sizes": (("pattern", "size"), int),
    "nodes": (("pattern", "node"), float),
    "contrasts": (("pattern", "contrast", "end"), float),
    "has_debts": (("pattern",), bool),
    "first_rise": (("pattern",), int),
    "poorest": (("pattern", "size"), float),
    "freedom": (("pattern", "node"), float),
    "root": (("pattern", "normal", "error"), float),
    "slopes": (("pattern", "feature", "node"), float),
    "transitory": (("normal", "change"), float),
    "persistent_share": ((), float),
}


def store(recorder: Book, completion: Completion) -> None:
    """Add the completion to the model, and so to its results."""
    for field, (plain_dims, _) in _FIELDS.items():
        values = np.asarray(getattr(completion, field), float)
        dims = [dim if dim == "time" else f"shape_{dim}" for dim in plain_dims]
        for dim, size in zip(dims, values.shape, strict=True):
            if dim != "time":
                recorder.add_dim(dim, range(size))
        recorder.constant(f"shape_{field}", values, *dims)


def rebuild(constant: Callable[[str], Array]) -> Completion:
    """Undo `store`, given a way to get its arrays."""
    fields: Json = {
        field: constant(f"shape_{field}").astype(kind) for field, (_, kind) in _FIELDS.items()
    }
    return Completion(**fields | {"persistent_share": fields["persistent_share"].item()})
