"""The constrained distributed-lag regression, and its result.

    y_t = sum_{j=0..q} b_j x_{t-j} + e_t,

by least squares, with b_0, ..., b_q in at most k monotone sections whose turning points are unknown
(Demetriou and Vassiliou 2009).
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pymc_fssm.arrays import Array, Covariates, Flags, Integers
from pymc_fssm.data.errors import DataError
from pymc_fssm.data.examples import FOLDER
from pymc_fssm.lags import limits, solvers
from pymc_fssm.lags.design import Regressors, check_identified, regressors
from pymc_fssm.lags.monotone import first_sign, turning_points
from pymc_fssm.lags.periods import note_on_order

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from pymc_fssm._compat import Result

_OPTIMA = {
    "global": "global optimum",
    "local": "local optimum (too many turning points to enumerate)",
    "approximate": "Algorithm 1 (not the constrained optimum)",
}


class Summary(str):
    """Text that also prints as itself at the prompt."""

    def __repr__(self) -> str:
        return str(self)


@dataclass(frozen=True, eq=False)
class LagFit:
    """A regression of y on lags 0 to q of x, over N usable periods.

    Attributes
    ----------
    coefficients, unconstrained : ndarray (q + 1,)
        With the constraint, and by ordinary least squares.
    fixed : Series
        The coefficients of the intercept and the controls.
    fitted, residuals : Series (N,)
    optimum : {"global", "local", "approximate"}
    iterations, converged
        Of the paper's algorithm, if it was the method.
    selection : DataFrame or None
        The cross-validated rms error of each max_lag and sections tried.
    """

    coefficients: Array
    unconstrained: Array
    fixed: pd.Series
    fitted: pd.Series
    residuals: pd.Series
    sections: int
    first: str
    optimum: str
    iterations: int
    converged: bool
    notes: tuple[str, ...] = ()
    selection: pd.DataFrame | None = field(default=None, repr=False)

    @property
    def max_lag(self) -> int:
        """The longest lag."""
        return len(self.coefficients) - 1

    @property
    def rss(self) -> float:
        """The residual sum of squares."""
        return float(self.residuals @ self.residuals)

    @property
    def relative_error(self) -> float:
        """The paper's figure: the largest residual, in percent of the range of y."""
        return float(100 * self.residuals.abs().max() / np.ptp(self.fitted + self.residuals))

    @property
    def turning_points(self) -> Integers:
        """The lags where the coefficients change direction."""
        return turning_points(self.coefficients, first_sign(self.first, self.sections))

    @property
    def cumulative(self) -> Array:
        """The effect on y, after each lag (q + 1,), of a lasting unit rise in x."""
        return np.cumsum(self.coefficients)

    @property
    def long_run(self) -> float:
        """The final effect on y of a lasting unit rise in x."""
        return float(self.coefficients.sum())

    def predict(self, x: ArrayLike, controls: Covariates = None) -> pd.Series:
        """Predict y (T,) from `x` (T,) and `controls` (T, C); NaN where a lag is unknown."""
        data = regressors(x, x, self.max_lag, "intercept" in self.fixed, controls)
        if data.fixed_names != list(self.fixed.index):
            raise DataError(
                f"The fit has the terms {list(self.fixed.index)}; pass the same controls."
            )
        for note in note_on_order(data.index):
            warnings.warn(note, stacklevel=2)
        return pd.Series(
            data.lagged @ self.coefficients + data.fixed @ self.fixed.to_numpy(), data.index
        )

    def to_frame(self) -> pd.DataFrame:
        """Return the coefficients and multipliers, a row a lag."""
        columns = {
            "coefficient": self.coefficients,
            "unconstrained": self.unconstrained,
            "cumulative": self.cumulative,
        }
        return pd.DataFrame(columns).rename_axis("lag")

    def summary(self) -> str:
        """Describe the fit. `sample` gives the uncertainty, which is not normal here."""
        y = self.fitted + self.residuals
        centred = "intercept" in self.fixed
        total = ((y - y.mean() if centred else y) ** 2).sum()
        facts = {
            "No. observations": len(y),
            "Lags": f"0 to {self.max_lag}",
            "Sections": f"at most {self.sections}, {self.first} first",
            "Turning points": ", ".join(map(str, self.turning_points)) or "none",
            "Solution": _OPTIMA[self.optimum],
            **({"Iterations": self.iterations} if self.iterations else {}),
            "Sum of squares": f"{self.rss:,.10g}",
            "R-squared" if centred else "R-squared (uncentred)": f"{1 - self.rss / total:.5f}",
            "Relative error": f"{self.relative_error:.4f}%",
            "Durbin-Watson": f"{(self.residuals.diff() ** 2).sum() / max(self.rss, 1e-300):.3f}",
            "Long-run multiplier": f"{self.long_run:.6g}",
        }
        table = self.to_frame().rename(index="lag {}".format).rename_axis(None)
        table = pd.concat([table, self.fixed.to_frame("coefficient")]) if len(self.fixed) else table
        lines = ["Piecewise Monotone Distributed Lag Results".center(78), "=" * 78]
        lines += [f"{name + ':':<26}{value}" for name, value in facts.items()]
        lines += [
            "-" * 78,
            table.to_string(float_format="{:.4f}".format, na_rep="", col_space=16),
            "=" * 78,
        ]
        return Summary("\n".join([*lines, *self.notes]))

    def plot(self, ax: "Axes | None" = None, draws: "Result | None" = None) -> "Axes":
        """Plot the constrained beside the unconstrained coefficients, and return the axes.

        `draws`, a result of `sample`, adds a 95% band.
        """
        import matplotlib.pyplot as plt  # slow to import, and only needed here

        ax = ax or plt.subplots(figsize=(7, 4), layout="constrained")[1]
        lags = np.arange(self.max_lag + 1)
        blue = "#0072B2"
        orange = "#D55E00"
        if draws is not None:
            band = draws.posterior["coefficients"].quantile([0.025, 0.975], ("chain", "draw"))
            ax.fill_between(lags, *band, color=blue, alpha=0.2, linewidth=0, label="95% band")
        ax.axhline(0, color="grey", linewidth=0.7)
        ax.plot(lags, self.unconstrained, "+", color=orange, label="Unconstrained")
        ax.plot(lags, self.coefficients, "o-", color=blue, markersize=4, label="Piecewise monotone")
        ax.set(xlabel="Lag", ylabel="Coefficient")
        ax.locator_params(axis="x", integer=True)
        ax.legend(frameon=False)
        return ax


@dataclass(frozen=True)
class _Method:
    sign: float
    name: str
    tolerance: float
    max_iterations: int

    def solve(
        self, data: Regressors, rows: Flags, lags: int, sections: int
    ) -> tuple[solvers.Solution, Array, Array]:
        """Return the solution, the unconstrained coefficients and the fixed terms' ones."""
        count = data.fixed.shape[1]
        # With the fixed terms first, the triangle's lower part is the problem with them swept out.
        triangle = np.linalg.qr(
            np.column_stack([data.fixed, data.lagged[:, : lags + 1], data.y])[rows], "r"
        )[:-1]
        root = triangle[count:, count:-1]
        target = triangle[count:, -1]
        solver = (
            solvers.paper_algorithm
            if self.name == "paper" and sections > 1
            else solvers.best_solution
        )
        solution = solver(
            root, self.sign * target, min(sections, lags + 1), self.tolerance, self.max_iterations
        )
        coefficients = self.sign * solution.coefficients
        fixed = np.linalg.solve(
            triangle[:count, :count],
            triangle[:count, -1] - triangle[:count, count:-1] @ coefficients,
        )
        return solution._replace(coefficients=coefficients), np.linalg.solve(root, target), fixed


def _cross_validate(
    data: Regressors, pairs: list[tuple[int, int]], method: _Method, folds: int
) -> pd.DataFrame:
    """Score each (max_lag, sections) on later blocks, each predicted from all before it."""
    usable = np.flatnonzero(data.complete)
    start = max(len(usable) // 2, data.lagged.shape[1] + data.fixed.shape[1] + 1)
    if not 1 <= folds <= len(usable) - start:
        raise DataError(
            f"{len(usable)} rows are too few for {folds} folds. Lower folds or max_lag."
        )
    errors = []
    for lags, sections in pairs:
        misses = []
        for block in np.array_split(usable[start:], folds):
            solution, _, fixed = method.solve(
                data, data.complete & (np.arange(len(data.y)) < block[0]), lags, sections
            )
            misses += [
                data.y[block]
                - data.lagged[block, : lags + 1] @ solution.coefficients
                - data.fixed[block] @ fixed
            ]
        errors.append(np.sqrt(np.mean(np.concatenate(misses) ** 2)))
    return pd.DataFrame(pairs, columns=["max_lag", "sections"]).assign(rmse=errors)


def fit(
    y: ArrayLike,
    x: ArrayLike,
    max_lag: int | Sequence[int],
    sections: int | Sequence[int],
    first: str = "decreasing",
    method: str = "optimal",
    *,
    intercept: bool = False,
    controls: Covariates = None,
    tolerance: float = 1e-5,
    max_iterations: int = 1000,
    folds: int = 5,
) -> LagFit:
    """Regress y on current and past x, with coefficients in a few monotone sections.

    A period with y, a lag or a control missing or masked is left out, with a warning. The index
    of a Series is laid on its calendar first, so lags never shift across a gap. Periods that do
    not run oldest first are refused, and so is a search that would take hours.

    Parameters
    ----------
    y, x : Series or array (T,)
    max_lag, sections : int or sequence of int
        Given several, time-series cross-validation in `folds` blocks chooses. More sections
        than lags constrain nothing, which a note says.
    first : {"decreasing", "increasing"}
    method : {"optimal", "paper"}
        "optimal" finds the constrained optimum where the turning points can be enumerated, and
        otherwise a local one that is no worse than "paper", the paper's Algorithm 1. For one
        section both solve the quadratic programme exactly.
    intercept : bool
    controls : DataFrame or array (T, C), optional
        Unconstrained regressors, without lags.
    tolerance, max_iterations
        Where Algorithm 1 stops.

    Returns
    -------
    LagFit
    """
    if method not in ("optimal", "paper") or not tolerance > 0 or max_iterations < 1:
        raise ValueError(
            "method must be 'optimal' or 'paper', tolerance and max_iterations positive."
        )
    pairs = limits.grid(max_lag, sections)
    if not pairs or pairs[0][0] < 0:
        raise DataError("max_lag must be 0 or more, and sections 1 or more.")
    solver = _Method(first_sign(first, pairs[0][1]), method, tolerance, max_iterations)
    selection = None
    lags, count = pairs[-1]
    data = regressors(y, x, lags, intercept, controls)
    limits.check_search(pairs, len(data.y), folds, method)
    notes = check_identified(data)
    if len(pairs) > 1:
        selection = _cross_validate(data, pairs, solver, folds)
        # Of equal errors, up to rounding, the simplest model.
        lags, count = pairs[
            int(np.argmax(selection["rmse"] <= selection["rmse"].min() * (1 + 1e-9)))
        ]
        data = regressors(y, x, lags, intercept, controls)
        notes = check_identified(data)
    rows = data.complete
    solution, unconstrained, fixed = solver.solve(data, rows, lags, count)
    if count > lags > 0:
        notes.append(
            f"{count} sections cannot constrain {lags + 1} coefficients; use fewer sections."
        )
    if not solution.converged:
        notes.append(
            f"Algorithm 1 hit its cap of {max_iterations} iterations before its tolerance."
        )
    for note in notes:
        warnings.warn(note, stacklevel=2)
    if selection is not None:
        notes.append(
            f"Lag length and sections were chosen from {len(pairs)} pairs by cross-validation."
        )
    fitted = pd.Series(
        data.lagged[rows] @ solution.coefficients + data.fixed[rows] @ fixed, data.index[rows]
    )
    return LagFit(
        solution.coefficients,
        unconstrained,
        pd.Series(fixed, data.fixed_names),
        fitted,
        data.y[rows] - fitted,
        count,
        first,
        solution.optimum,
        solution.iterations,
        solution.converged,
        tuple(notes),
        selection,
    )


def example_data() -> pd.DataFrame:
    """Load US real consumption and GDP, 1929 to 2006, in billions of chained 2000 dollars.

    The figures are the Bureau of Economic Analysis's, from Demetriou and Vassiliou's Table 3.

    Returns
    -------
    DataFrame (78, 2)
        Columns pce and gdp, indexed by year.
    """
    return pd.read_csv(FOLDER / "us_pce_gdp.csv", index_col="year")
