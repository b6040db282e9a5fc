"""Sets of shape-constrained curves whose convex combinations the model fits."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from pymc_fssm.arrays import Array, Json
from pymc_fssm.curves.bases import selection, shapes
from pymc_fssm.curves.bases.primitives import TABLE_POINTS, Primitive, evaluate_all
from pymc_fssm.curves.interpolation.typical import with_implied_shares
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.data.unchecked import as_lorenz_data

Pair = tuple[float, float]
Direction = Literal["increasing", "decreasing"]

# The named sets are Hiraki et al.'s.
_SET_2 = [(1.2, 0.9), (1.5, 0.8), (1.0, 0.6)]
_NAMED_SETS: dict[str, list[Pair]] = {
    "oracle": [(1, 1), (3, 1), (1, 0.3)],
    "misspecified": [(1, 1), (0.7, 0.6), (0.9, 0.25), (0.8, 1), (0.25, 0.9), (0.9, 0.5), (0.6, 1)],
    "set1": [(1, 1), (1.5, 1), (3, 1), (1, 0.7), (1, 0.3)],
    "set2": _SET_2,
    "set3": [*_SET_2, (1.3, 0.8), (1.3, 0.7)],
}


@dataclass(frozen=True, eq=False)
class Basis:
    """L curves of one shape. Build it with a class method; ``a + b`` joins two.

    The first curve is the softmax reference. ``basis(x)`` evaluates all curves, as (K, L).

    Attributes
    ----------
    names : tuple of str
        One for each curve.
    shape : str
        "lorenz", "increasing", "decreasing", "convex" or "concave".
    interval : tuple of float
        Where the curves are defined.
    automatic : bool
        Whether `auto` chose the curves; a fit then departs from them to meet the data.
    """

    names: tuple[str, ...]
    parts: tuple[Primitive, ...] = field(repr=False)
    mixing: Array = field(repr=False)  # (parts, L): each curve is a mixture of the parts
    shape: str = "lorenz"
    interval: Pair = (0.0, 1.0)
    automatic: bool = False

    @classmethod
    def _of(
        cls, curves: Mapping[str, Primitive], shape: str = "lorenz", interval: Pair = (0, 1)
    ) -> Basis:
        low, high = map(float, interval)
        if not curves:
            raise ValueError("A basis needs at least one curve; none was given.")
        if not -np.inf < low < high < np.inf:
            raise ValueError(f"interval must be (low, high) and finite, not {interval}.")
        return cls(tuple(curves), tuple(curves.values()), np.eye(len(curves)), shape, (low, high))

    @classmethod
    def beta(cls, pairs: Iterable[Pair]) -> Basis:
        """Make Lorenz curves from beta cdfs.

        Parameters
        ----------
        pairs : iterable of (a, b)
            With a >= 1 and 0 < b <= 1, where the cdf is convex. Its Gini is (a - b)/(a + b).
        """
        rule = "a >= 1 and 0 < b <= 1"
        return cls._of(shapes.from_pairs("beta", pairs, lambda a, b: a >= 1 >= b, rule))

    @classmethod
    def pareto(cls, pairs: Iterable[Pair]) -> Basis:
        """Make the Lorenz curves ``(1 - (1 - x)**a)**(1 / b)``.

        Parameters
        ----------
        pairs : iterable of (a, b)
            Both in (0, 1]. With b = 1 incomes are Pareto with index 1 / (1 - a).
        """
        rule = "both in (0, 1]"
        return cls._of(shapes.from_pairs("pareto", pairs, lambda a, b: max(a, b) <= 1, rule))

    @classmethod
    def named(cls, name: str) -> Basis:
        """Return one of Hiraki et al.'s sets.

        Parameters
        ----------
        name : {"oracle", "misspecified", "set1", "set2", "set3"}
            The two of their simulation, and Basis Sets 1 to 3 of their application.
        """
        if name not in _NAMED_SETS:
            raise ValueError(f"No basis is named {name!r}; choose from {', '.join(_NAMED_SETS)}.")
        return (cls.pareto if name == "misspecified" else cls.beta)(_NAMED_SETS[name])

    @classmethod
    def auto(
        cls, data: LorenzData | ArrayLike, x: ArrayLike | None = None, *, curves: int | None = None
    ) -> Basis:
        """Choose Lorenz curves that surround the data. The choice is deterministic.

        Parameters
        ----------
        data : LorenzData or array (T, K)
            The table, or cumulative shares at the population fractions `x` (K,).
        curves : int, optional
            From 2 to 5; by default three, four from 30 periods with data and five from 50, but
            no more than there are points.
        """
        table = with_implied_shares(as_lorenz_data(data, x))
        return cls._automatic(selection.choose_mixtures(table, curves), table.debt)

    @classmethod
    def _wide(cls, data: LorenzData) -> Basis:
        """Do as `auto` does, with room for the error of a first estimate from samples."""
        return cls._automatic(selection.wide_mixtures(data), data.debt)

    @classmethod
    def _automatic(cls, mixing: Array, debt: float) -> Basis:
        basis = cls._from_mixtures(("reference", "level", "tilt", "bend", "twist"), mixing, debt)
        return replace(basis, automatic=True)

    @classmethod
    def _typical(cls, data: LorenzData) -> Basis:
        """Return the average curves of the most equal, the middle and the least equal periods."""
        mixing = selection.typical_mixtures(data, 3)
        return cls._from_mixtures(("low", "middle", "high"), mixing, data.debt)

    @classmethod
    def _from_mixtures(cls, names: Sequence[str], mixing: Array, debt: float) -> Basis:
        """Name the columns of `mixing`, weights on the dictionary that `auto` draws from."""
        mixing = (1 + debt) * mixing
        mixing[0] -= debt  # the first curve is equality
        used = np.flatnonzero(mixing.any(axis=1))
        parts = tuple(selection.DICTIONARY[i] for i in used)
        return cls(tuple(names[: mixing.shape[1]]), parts, mixing[used])

    @classmethod
    def from_functions(
        cls,
        *functions: Callable[[Array], ArrayLike] | Iterable[Callable[[Array], ArrayLike]],
        shape: str = "lorenz",
        interval: Pair = (0.0, 1.0),
        names: Sequence[str] | None = None,
    ) -> Basis:
        """Make a basis from your own functions, which are checked and tabulated.

        Parameters
        ----------
        *functions : callable, or one list or dict of them
            Each maps an array of points to values.
        shape : {"lorenz", "increasing", "decreasing", "convex", "concave"}
            What every function must be.
        interval : (float, float)
            The domain.
        names : sequence of str, optional
            One for each function.
        """
        first = functions[0] if len(functions) == 1 else None
        if isinstance(first, Mapping):
            names = list(first)
            first = list(first.values())
        given: list = list(first if isinstance(first, Iterable) else functions)
        names = names or [f"function {i + 1}" for i in range(len(given))]
        if len(set(names)) != len(given):
            raise ValueError(f"Give {len(given)} different names, one for each function.")
        points = interval[0] + (interval[1] - interval[0]) * TABLE_POINTS
        pairs = zip(names, given, strict=True)
        curves = {name: shapes.tabulate(name, function, points, shape) for name, function in pairs}
        return cls._of(curves, shape, interval)

    @classmethod
    def increasing(
        cls,
        curves: int | Iterable[Pair] = 5,
        interval: Pair = (0.0, 1.0),
        limits: Pair = (0.0, 1.0),
        *,
        free_ends: bool = False,
    ) -> Basis:
        """Make smooth steps that rise from one limit to the other.

        Parameters
        ----------
        curves : int or iterable of (a, b)
            How many evenly spread steps, or the beta cdfs to use as steps.
        interval, limits : (float, float)
            The domain and the range, each as (low, high).
        free_ends : bool
            Add two constant curves, so that the fit need not touch the limits.
        """
        made = shapes.placed(shapes.steps(curves), limits, "increasing", free_ends)
        return cls._of(made, "increasing", interval)

    @classmethod
    def decreasing(
        cls,
        curves: int | Iterable[Pair] = 5,
        interval: Pair = (0.0, 1.0),
        limits: Pair = (0.0, 1.0),
        *,
        free_ends: bool = False,
    ) -> Basis:
        """Make smooth steps that fall from the high limit; arguments as in `increasing`."""
        made = shapes.placed(shapes.steps(curves), limits, "decreasing", free_ends)
        return cls._of(made, "decreasing", interval)

    @classmethod
    def convex(
        cls,
        curves: int = 5,
        interval: Pair = (0.0, 1.0),
        limits: Pair = (0.0, 1.0),
        *,
        direction: Direction = "increasing",
        free_ends: bool = False,
    ) -> Basis:
        """Make convex curves that run in `direction`; other arguments as in `increasing`."""
        ramps = shapes.ramps(curves, mirrored=direction == "decreasing")
        return cls._of(shapes.placed(ramps, limits, direction, free_ends), "convex", interval)

    @classmethod
    def concave(
        cls,
        curves: int = 5,
        interval: Pair = (0.0, 1.0),
        limits: Pair = (0.0, 1.0),
        *,
        direction: Direction = "increasing",
        free_ends: bool = False,
    ) -> Basis:
        """Make concave curves that run in `direction`; other arguments as in `increasing`."""
        ramps = shapes.ramps(curves, mirrored=direction == "increasing")
        return cls._of(shapes.placed(ramps, limits, direction, free_ends), "concave", interval)

    def _repr_html_(self) -> str:
        points = np.linspace(*self.interval, 6)[1:-1]
        table = pd.DataFrame(self(points).T, self.names, [f"at {point:g}" for point in points])
        if self.shape == "lorenz":
            table["Gini"] = self.gini
        title = f"Basis of {len(self)} {'Lorenz' if self.shape == 'lorenz' else self.shape} curves"
        return f"<p><b>{title}</b></p>{table.to_html(float_format='{:.4g}'.format)}"

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: Basis) -> Basis:
        if not isinstance(other, Basis):
            return NotImplemented
        if (self.shape, self.interval) != (other.shape, other.interval):
            raise ValueError(
                f"Cannot join {self.shape} curves on {self.interval} with {other.shape} curves "
                f"on {other.interval}: give both the same shape and interval."
            )
        names = list(self.names)
        for name in other.names:
            names.append(f"{name} ({len(names) + 1})" if name in names else name)
        mixing = block_diag(self.mixing, other.mixing)
        return Basis(tuple(names), self.parts + other.parts, mixing, self.shape, self.interval)

    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate every curve at the points `x` (K,); returns (K, L)."""
        points = np.asarray(x, dtype=float)
        low, high = self.interval
        outside = points[~((points >= low) & (points <= high))]
        if outside.size:
            raise ValueError(
                f"The point {outside[0]:g} is outside the basis's [{low:g}, {high:g}]."
            )
        unit = (points - low) / (high - low)
        return evaluate_all(self.parts, unit) @ self.mixing

    @property
    def areas(self) -> Array:
        """The integral of each curve over the interval, (L,)."""
        width = self.interval[1] - self.interval[0]
        return width * np.array([part.area() for part in self.parts]) @ self.mixing

    @property
    def gini(self) -> Array:
        """The Gini coefficient of each Lorenz curve, (L,)."""
        if self.shape != "lorenz":
            raise ValueError(f"These are {self.shape} curves; only Lorenz curves have a Gini.")
        return 1 - 2 * self.areas

    def to_dict(self) -> Json:
        """Describe the basis in plain types, as results store it."""
        return {**asdict(self), "mixing": self.mixing.tolist()}

    @classmethod
    def from_dict(cls, stored: Json) -> Basis:
        """Rebuild a basis from `to_dict`."""
        parts = [{**part, "parameters": tuple(part["parameters"])} for part in stored["parts"]]
        return cls(
            names=tuple(stored["names"]),
            parts=tuple(Primitive(**part) for part in parts),
            mixing=np.array(stored["mixing"]),
            shape=stored["shape"],
            interval=tuple(stored["interval"]),
            automatic=stored.get("automatic", False),
        )
