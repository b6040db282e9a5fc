"""What a model is: a frozen set of options that knows its PyMC graph and its NumPy form."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from typing import ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import Array, Json, TableLike, Tensor
from pymc_fssm.components.configuration import double_precision
from pymc_fssm.components.fitted import Fitted, Horizon, Variables
from pymc_fssm.components.graphless import Graphless
from pymc_fssm.components.observations.normal import average_covariance
from pymc_fssm.components.recorder import Lookup, Recorder, contents
from pymc_fssm.components.state_space import StateSpace
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.curves.drawn import DrawnCurves
from pymc_fssm.curves.kinds import Polygons, polygon_curves
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.unchecked import as_lorenz_data
from pymc_fssm.process import one_blas_thread

# Marks a field that `settle` fills in. It is saved, but is no option, and a refit finds it anew.
SETTLED = {"settled": True}


@dataclass(frozen=True, eq=False)
class Specification(ABC):
    """A model's options, as fields that `__post_init__` checks.

    A new model needs a `name`, `build` and `state_space`. The other methods suit a model whose
    curve is the polygon through its `curve` variable.
    """

    name: ClassVar[str]
    long_name: ClassVar[str] = ""  # in a sentence, with its source
    was_sampled: ClassVar[bool] = True  # whether its draws are chains that can be checked

    def add(
        self, data: "LorenzData | TableLike", x: ArrayLike | None = None, name: str | None = None
    ) -> TensorVariable:
        """Add the model of `data` to the current `pm.Model`, and return its observed variable."""
        # BLAS rounds differently on more threads, and a seed would then give other draws.
        with double_precision(), one_blas_thread():
            table = self.read_table(contents(data), x)
            return self.settle(table).record(Recorder(name, table, data))

    def prepare(
        self, data: "LorenzData | TableLike", x: ArrayLike | None
    ) -> tuple[LorenzData, Self]:
        """Return the checked table and the model that is settled for it, as `add` finds them."""
        table = self.read_table(contents(data), x)
        return table, self.settle(table)

    def record(self, recorder: Recorder) -> TensorVariable:
        """Build a settled model, with the description that its results carry."""
        observed = self.build(recorder)
        recorder.describe(self.to_json())
        return observed

    def read_table(self, data: "LorenzData | TableLike", x: ArrayLike | None) -> LorenzData:
        """Check what the user passed as data."""
        table = as_lorenz_data(data, x)
        if table.amounts is not None:
            raise DataError(
                f"The {self.name} model takes shares alone, and this table has brackets or "
                "percentiles. Use the FSSM."
            )
        return table

    def settle(self, data: LorenzData) -> Self:
        """Return a copy in which whatever depends on the data is decided, in plain values."""
        return self

    @abstractmethod
    def build(self, recorder: Recorder) -> TensorVariable:
        """Add `state`, `curve` (time, point), `gini` (time) and `y`, and return `y`."""

    @abstractmethod
    def state_space(self, fitted: Fitted, horizon: Horizon) -> StateSpace:
        """Return the same model in NumPy, for a result's draws."""

    def without_graph(self, data: LorenzData) -> Graphless | None:
        """Return the settled model of these `data` in NumPy, if `fit` can sample it so."""
        return None

    def needs_no_chain(self, data: LorenzData) -> bool:
        """Say whether a model `without_graph` can be drawn directly."""
        return False

    def curves(self, fitted: Fitted) -> DrawnCurves:
        """Return the drawn curves, between the points too."""
        return polygon_curves(fitted.draws("curve"), fitted.data.x)

    def symbolic_lorenz(self, lookup: Lookup, x: Array, p: Array) -> Tensor:
        """Return the curves (T, P) at `p` in a model whose variables `lookup` gives."""
        base = Polygons(x).value(np.zeros((1, len(x))), p)
        return lookup("curve") @ (Polygons(x).value(np.eye(len(x)), p) - base) + base

    def gini(self, fitted: Fitted, state: Array, curve: Array) -> Array:
        """Return the Gini (S, T) of states (S, T, d), whose values at the points are `curve`."""
        return Polygons(fitted.data.x).gini(curve)

    def forecast(self, fitted: Fitted, horizon: Horizon) -> Variables:
        """Draw the variables of the periods after the data."""
        space = self.state_space(fitted, horizon)
        state = space.simulate(horizon.rng)
        curve = space.observer.mean(state)
        return {
            "curve": (("time", "point"), curve),
            "state": (("time", str(fitted.posterior["state"].dims[-1])), state),
            "gini": (("time",), self.gini(fitted, state, curve)),
        }

    def score_correction(self, fitted: Fitted) -> Array | float:
        """Return what integrates a period's other latent values out of its log density, (S, T).

        The state and its variance scales need none.
        """
        return 0.0

    def error_sds(self, fitted: Fitted) -> Array:
        """Return the sds (T, K) of the data around the curves of the states."""
        space = self.state_space(fitted, Horizon(np.random.default_rng(0)))
        periods = range(space.path.state.shape[1])
        return np.array([np.sqrt(np.diag(average_covariance(space, t))) for t in periods])

    def households(self, periods: int) -> Array:
        """Return the size (T,) of each period's sample; infinite where none is modelled."""
        return np.full(periods, np.inf)

    def basis_curves(self) -> Basis | None:
        """Return the curves that the model combines, if it combines any."""
        return None

    @property
    def is_lorenz(self) -> bool:
        """Whether the curves are Lorenz curves."""
        return True

    @property
    def has_forecast(self) -> bool:
        """Whether the dynamics say anything of the future."""
        return True

    @property
    def describes_population(self) -> bool:
        """Whether the curves are the population's, and not those of the published sample."""
        return False

    @property
    def keeps_the_figures(self) -> bool:
        """Whether the curves are meant to give back every figure of the table."""
        return False

    @property
    def is_quick_to_tune(self) -> bool:
        """Whether a short warm-up is known to be enough."""
        return False

    @property
    def is_left_to_pymc(self) -> bool:
        """Whether `fit` must give `pm.sample` the model as it stands, and take no short cut."""
        return False

    @property
    def target_accept(self) -> float | None:
        """The acceptance rate that NUTS needs, if its own default will not do."""
        return None

    def account(self, periods: int) -> list[str]:
        """Describe the settled model of so many periods, in sentences that a paper could quote."""
        options = [
            f"{name}={value!r}" for name, value in self.options().items() if _is_plain(value)
        ]
        settings = f", with {', '.join(options)}" if options else ""
        return [f"The model is {self.long_name or self.name}{settings}."]

    def advice(self, longer: str) -> str:
        """Say what to try when a fit has not converged, given the advice to run `longer`."""
        return longer

    @classmethod
    def option_names(cls) -> list[str]:
        """List the options that the model takes."""
        return [field.name for field in fields(cls) if not field.metadata.get("settled")]

    def options(self) -> Json:
        """Return the options that rebuild the model on other values."""
        return {name: getattr(self, name) for name in self.option_names()}

    def to_json(self) -> Json:
        """Describe the model as results store it; arrays and dataclasses may stay as they are."""
        names = self.option_names()
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        options = {name: values.pop(name) for name in names}
        return {"model": self.name, "options": options, "settled": values}

    @classmethod
    def from_json(cls, description: Json) -> Self:
        """Rebuild a specification from what `to_json` gave, once it has been through JSON."""
        values = description["options"] | description["settled"]
        return cls(**{name: _restored(value) for name, value in values.items()})


def _is_plain(value: object) -> bool:
    """Say whether an option is a word, a number or a switch that is on."""
    return isinstance(value, str | int | float) and bool(value)


def _restored(value: object) -> object:
    return Basis.from_dict(value) if isinstance(value, dict) and "mixing" in value else value
