"""R-hat and effective sample sizes, and what they mean for the user."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_fssm.data.calendar import show
from pymc_fssm.results.diagnostics import r_hat_and_ess
from pymc_fssm.results.view import View

# Assumed, as Vehtari et al. (2021) advise for four chains.
LARGEST_R_HAT = 1.01
LEAST_ESS = 400
_POINTS_CHECKED = 3
# Functions of variables that are checked, or noise that the data never touch.
_SKIPPED = (
    "sigma2",
    "nu2",
    "tau2",
    "weights",
    "parameters",
    "grid_noise",
    "grid_curve",
    "basis_departure",
    "lasting_departure",
    "lasting_shape",
    "changing_shape",
    "lasting_level",
    "changing_level",
)


@dataclass(frozen=True)
class Convergence:
    """The verdict on one fit. `table` has each variable's worst r_hat and ess, and where."""

    table: pd.DataFrame
    divergences: int
    problem: str  # empty if there is none

    @property
    def failed(self) -> list[str]:
        """The variables whose R-hat or ESS falls short."""
        return _failed(self.table).index.tolist()


def _failed(table: pd.DataFrame) -> pd.DataFrame:
    return table[~((table["r_hat"] <= LARGEST_R_HAT) & (table["ess"] >= LEAST_ESS))]


def diagnose(view: View) -> Convergence:
    """Check every variable of a fit."""
    posterior = view.posterior.drop_vars(_SKIPPED, errors="ignore")
    if view.specification.keeps_the_figures and "curve" in posterior:
        # These curves follow the data and the states, so a few of their points stand for all.
        points = np.linspace(0, posterior.sizes["point"] - 1, _POINTS_CHECKED).round().astype(int)
        posterior = posterior.isel(point=np.unique(points))
    chains, draws = view.fitted.sample_shape
    stats = view.sample_stats
    divergences = int(stats["diverging"].sum()) if "diverging" in stats else 0
    if chains < 2 or draws < 4:
        empty = pd.DataFrame(columns=["r_hat", "ess", "worst"])
        return Convergence(
            empty,
            divergences,
            "Convergence cannot be checked: run at least 2 chains of some hundred draws.",
        )
    rows: dict[object, tuple] = {}
    for name, variable in posterior.data_vars.items():
        values = (
            variable.variable.transpose("chain", "draw", ...).to_numpy().reshape(chains, draws, -1)
        )
        varies = np.flatnonzero(np.ptp(values, axis=(0, 1)) > 1e-12 * np.abs(values).max())
        if not np.isfinite(values).all():
            rows[name] = np.inf, 0.0, f"{name}, which has draws that are not finite"
            continue
        if not varies.size:
            continue
        r_hat, ess = r_hat_and_ess(values[..., varies])
        dims = [dim for dim in variable.dims if dim not in ("chain", "draw")]
        place = np.unravel_index(varies[r_hat.argmax()], [variable.sizes[dim] for dim in dims])
        labels = [show(variable[dim].to_numpy()[i]) for dim, i in zip(dims, place, strict=True)]
        rows[name] = r_hat.max(), ess.min(), f"{name}[{', '.join(labels)}]" if labels else name
    table = pd.DataFrame(rows.values(), list(rows), ["r_hat", "ess", "worst"])
    return Convergence(table, divergences, _problem(view, table, divergences))


def _problem(view: View, table: pd.DataFrame, divergences: int) -> str:
    failed = _failed(table)
    chains, draws = view.fitted.sample_shape
    if failed.empty:
        if divergences > 0.005 * chains * draws:
            return (
                f"NUTS diverged {divergences} times, which can bias a fit. Try target_accept=0.95."
            )
        return ""
    worst = failed.loc[failed["r_hat"].idxmax()]
    headline = [name for name in ("gini", "curve") if name in table.index]
    affected = [name for name in headline if name in failed.index]
    of_headline = table.loc[headline]
    figures = (
        f"R-hat up to {of_headline['r_hat'].max():.3f}, ESS from {of_headline['ess'].min():.0f}"
    )
    verdict = f"The Gini and the curves are not affected ({figures})."
    if affected:
        verdict = f"The Gini and the curves are affected ({figures}): do not rely on them yet."
    longer = f"draws={max(4 * draws, 1000)} and tune={max(2 * draws, 1000)}"
    advice = view.specification.advice(longer)
    return (
        f"The fit has not converged for {', '.join(failed.index)}; the worst is {worst['worst']} "
        f"(R-hat {worst['r_hat']:.3f}, ESS {worst['ess']:.0f}; wanted at most {LARGEST_R_HAT} and "
        f"at least {LEAST_ESS}). {verdict} Try {advice}."
    )
