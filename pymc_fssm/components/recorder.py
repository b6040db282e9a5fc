"""Adds a model's names, dimensions and data to the current `pm.Model`."""

from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor import config
from pytensor.compile import SharedVariable
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorType, TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_fssm.arrays import Array, Json, Label, Tensor
from pymc_fssm.components.saved_format import DESCRIPTION, FORMAT_VERSION, describe
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData

Lookup = Callable[[str], Tensor]  # a variable or a constant of a model or a result, by name
_FIXED_SHAPE = (
    "The data must keep the periods and points that the model was built for. Build it again for "
    "others, or use forecast for later periods."
)


class _Observations(TensorSharedVariable):
    """A `pm.Data` that keeps NaN, this package's mark for a missing cell, where PyMC masks it."""

    def set_value(self, new_value: Tensor, borrow: bool = False) -> None:
        _, point_dim = self.tag.fssm_labels
        points = self.tag.fssm_labels[point_dim]
        has_new_points = any(
            np.shape(model.coords[point_dim]) != np.shape(points)
            or not np.allclose(model.coords[point_dim], points)
            for model in self._models()
        )
        if has_new_points or np.shape(new_value) != self.get_value(borrow=True).shape:
            self._restore_dimensions()
            raise ValueError(_FIXED_SHAPE)
        super().set_value(np.ma.filled(new_value, np.nan), borrow)

    def _models(self) -> list[pm.Model]:
        """Find the models that hold this. A copy's can only be the open one."""
        known = (self.tag.fssm_home, pm.Model.get_context(error_if_none=False))
        return [model for model in known if model and model.named_vars.get(self.name) is self]

    def _restore_dimensions(self) -> None:
        """Undo what `pm.set_data` does to a model before it sets the value."""
        for model in self._models():
            for dim, labels in self.tag.fssm_labels.items():
                model.set_dim(dim, len(labels), labels)


def contents(data: Tensor) -> Tensor:
    """Return the array inside a `pm.Data`, or `data` itself."""
    return data.get_value() if isinstance(data, SharedVariable) else data


class Recorder:
    """Adds one model's names, dimensions and data to the current `pm.Model`.

    `source` is what the user passed as data: a `pm.Data` there becomes the observed value.
    """

    def __init__(self, name: str | None, data: LorenzData, source: Tensor = None) -> None:
        self.model = pm.modelcontext(None)
        self.prefix = f"{name}_" if name else ""
        self.data = data
        # What the steps read besides the block's variables: arrays, or the names of expressions.
        self.inputs: dict[str, Array | str] = {}
        self._earlier = len(self.model.free_RVs)
        if self.model.name_for(self(DESCRIPTION)) in self.model.named_vars:
            raise ValueError("This pm.Model already holds such a model; give each its own name=.")
        # Nested models share their dimensions' names, so all but the first need a prefix.
        taken = self("description") in self.model.coords
        self.dim_prefix = f"{self.model.prefix}_{self.prefix}" if taken else self.prefix
        self.add_dim("time", data.time)
        self.add_dim("point", data.x)
        if isinstance(source, SharedVariable):
            if source.get_value().shape != data.cumulative.shape:
                raise DataError("A pm.Data must hold just the observed points, without the ends.")
            self.values = source
        else:
            kind = TensorType(config.floatX, shape=(None, None))
            label = self.model.name_for(self("y_data"))
            self.values = _Observations(kind, data.cumulative.astype(kind.dtype), False, name=label)
            dims = self.dims("time", "point")
            self.model.register_data_var(self.values, dims=dims)
            self.values.tag.fssm_home = self.model.root
            self.values.tag.fssm_labels = {dim: self.model.coords[dim] for dim in dims}

    def __call__(self, name: str) -> str:
        """Prefix a name."""
        return self.prefix + name

    def __getitem__(self, name: str) -> TensorVariable:
        return self.model[self(name)]

    def free_names(self) -> dict[str, str]:
        """Map the plain name of each free variable added so far to its name in the model."""
        prefix = self.model.name_for(self("_")).removesuffix("_")
        added = self.model.free_RVs[self._earlier :]
        return {rv.name.removeprefix(prefix): rv.name for rv in added}

    def dims(self, *names: str) -> tuple[str, ...]:
        """Prefix dimension names."""
        return tuple(self.dim_prefix + name for name in names)

    def add_dim(self, name: str, labels: Sequence[Label] | np.ndarray) -> None:
        """Add a dimension with its labels."""
        self.model.add_coord(self.dim_prefix + name, list(labels))

    def constant(self, name: str, values: Tensor, *dims: str) -> Tensor:
        """Store data in the result's `constant_data`."""
        return pm.Data(self(name), values, dims=self.dims(*dims))

    def normal(self, name: str, *dims: str) -> TensorVariable:
        """Add a free variable of standard normals."""
        return pm.Normal(self(name), dims=self.dims(*dims))

    def derived(self, name: str, value: Tensor, *dims: str) -> TensorVariable:
        """Store a function of the draws in the posterior."""
        return pm.Deterministic(self(name), value, dims=self.dims(*dims) or None)

    def observe(
        self, distribution: Callable[..., TensorVariable], *parameters: Tensor, **options: object
    ) -> TensorVariable:
        """Add `y`, from a distribution in `components.observations`."""
        dims = self.dims("time", "point")
        if not isinstance(self.values, _Observations):  # the user's pm.Data takes any shape
            same = pt.all(pt.eq(self.values.shape, self.data.cumulative.shape))
            parameters = (
                CheckAndRaise(ValueError, _FIXED_SHAPE)(parameters[0], same),
                *parameters[1:],
            )
        return distribution(self("y"), *parameters, observed=self.values, dims=dims, **options)

    def describe(self, specification: Json) -> None:
        """Record a model's `specification`, with what a result must know of its table."""
        self.add_dim("description", [describe(specification, self.data, self.dim_prefix)])
        self.constant(DESCRIPTION, np.array([FORMAT_VERSION]), "description")
