"""The two functions that add the FSSM to a user's model."""

from collections.abc import Sequence
from typing import Literal

from numpy.typing import ArrayLike
from pytensor.tensor import TensorVariable

from pymc_fssm.arrays import ByPeriod, Covariates, Label, TableLike
from pymc_fssm.components.priors import PriorsLike
from pymc_fssm.curves.bases.basis import Basis
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.fssm import Fssm


def fssm_lorenz(
    data: "LorenzData | TableLike",
    x: ArrayLike | None = None,
    *,
    basis: Basis | str = "auto",
    priors: PriorsLike = None,
    sampler: Literal["auto", "gibbs", "nuts"] = "auto",
    name: str | None = None,
    sample_size: "ByPeriod | None" = None,
    standard_errors: "TableLike | None" = None,
    dynamics: Literal["ar1", "random_walk", "var"] = "ar1",
    seasons: bool | int = False,
    covariates: Covariates = None,
    breaks: Sequence[Label] = (),
    heavy_tails: bool | float | None = None,
    state_mean: ArrayLike | TensorVariable | None = None,
    persistence: ArrayLike | TensorVariable | None = None,
    innovation_scale: ArrayLike | TensorVariable | None = None,
    noise: ArrayLike | TensorVariable | None = None,
    growth_index: "ByPeriod | str | None" = None,
) -> TensorVariable:
    """Add a time-varying Lorenz curve to the current model.

    The posterior gets `gini` (time) beside the variables of `fssm`; with seasons also
    `adjusted_gini` (time), and with breaks `break_size` (break) in units of the Gini. A table with
    a scale adds `mean_income` (time), and a growth index `pass_through`.

    Parameters
    ----------
    data : LorenzData or array (T, K)
        A checked table, or cumulative shares that noise may have bent; NaN is missing.
    x : array (K,), optional
        The population fractions, if `data` is an array.
    basis : Basis or str
        "auto" for `Basis.auto`, or a name that `Basis.named` knows.
    priors : Priors, dict or "paper", optional
        A dict changes single defaults: ``{"phi": (0.9, 0.05)}``.
    sampler : {"auto", "gibbs", "nuts"}
        `JointLaplaceStep`, the paper's Gibbs scheme, or no step of this package.
    name : str, optional
        Prefixes variables and dimensions with ``name_``.
    sample_size : float or array (T,), optional
        The survey's effective number of households. The table is then taken for a sample, and the
        curves and amounts are the population's.
    standard_errors : array (J,) or (T, J), optional
        In place of `sample_size`: of the groups' shares, as fractions. In a table without shares
        they are of the brackets' fractions of all people, or of the incomes at the percentiles.
    dynamics : {"ar1", "random_walk", "var"}
        "var" is a stationary vector autoregression with full matrices.
    seasons : bool or int
        Add a seasonal pattern to the states' mean: True for the calendar's, or a cycle length.
    covariates : DataFrame or array (T, P), optional
        Regressors for the states' mean; `effects` are per standard deviation.
    breaks : list of period labels
        The first period after each known level shift.
    heavy_tails : bool or float, optional
        Student's t innovations, for jumps at unknown dates; True is 2 degrees of freedom. By
        default the automatic basis has 3, and other bases have normal tails.
    state_mean, innovation_scale : array or PyMC expression, (D,) or (T, D), optional
        Your own stand-ins for `mu` and `sigma`. NUTS samples whatever they depend on.
    persistence : array or PyMC expression (D,), optional
        Your own stand-in for `phi`.
    noise : array or PyMC expression, (K,) or (T, K), optional
        Your own stand-in for `nu`.
    growth_index : Series, array (T or more,) or str, optional
        Real GDP or consumption per head, as levels, which the level of income follows in part.
        Values past the table's end are kept for forecasts. Text names one of `data.columns`.

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_fssm as fs
    >>> with pm.Model() as model:
    ...     y = fs.fssm_lorenz(fs.example_data()[0])
    >>> model.named_vars_to_dims["gini"]
    ('time',)
    """
    if isinstance(basis, Basis) and basis.shape != "lorenz":
        raise ValueError("basis must be 'auto', a name, or a Basis of Lorenz curves.")
    specification = Fssm(
        basis=basis,
        priors=priors,
        sampler=sampler,
        sample_size=sample_size,
        standard_errors=standard_errors,
        dynamics=dynamics,
        seasons=seasons,
        covariates=covariates,
        breaks=breaks,
        heavy_tails=heavy_tails,
        state_mean=state_mean,
        persistence=persistence,
        innovation_scale=innovation_scale,
        noise=noise,
        growth_index=growth_index,
    )
    return specification.add(data, x, name)


def fssm(
    y: TableLike,
    x: ArrayLike,
    *,
    basis: Basis,
    priors: PriorsLike = None,
    sampler: Literal["auto", "gibbs", "nuts"] = "auto",
    name: str | None = None,
    dynamics: Literal["ar1", "random_walk", "var"] = "ar1",
    seasons: bool | int = False,
    covariates: Covariates = None,
    breaks: Sequence[Label] = (),
    heavy_tails: bool | float | None = None,
    state_mean: ArrayLike | TensorVariable | None = None,
    persistence: ArrayLike | TensorVariable | None = None,
    innovation_scale: ArrayLike | TensorVariable | None = None,
    noise: ArrayLike | TensorVariable | None = None,
) -> TensorVariable:
    """Add a time-varying curve, a convex combination of basis curves, to the current model.

    The posterior gets `curve` (time, point), `weights` (time, basis), `state` (time,
    component), `mu`, `phi`, `sigma` (component) and `nu`. There are D = L - 1 components.

    Parameters
    ----------
    y : DataFrame, array or pm.Data (T, K)
        Noisy values of the curves; NaN is missing. A DataFrame's index labels the periods.
    x : array (K,) or (T, K)
        Where they were observed.
    basis : Basis
        L curves of the wanted shape.
    priors, sampler, name
        As in `fssm_lorenz`.
    dynamics, seasons, covariates, breaks, heavy_tails
        As in `fssm_lorenz`.
    state_mean, persistence, innovation_scale, noise
        As in `fssm_lorenz`.

    Returns
    -------
    TensorVariable (T, K)
        The observed variable `y`.
    """
    if not isinstance(basis, Basis):
        raise TypeError(f"basis must be a Basis, such as Basis.increasing(5); found {basis!r}.")
    specification = Fssm(
        basis=basis,
        priors=priors,
        sampler=sampler,
        dynamics=dynamics,
        seasons=seasons,
        covariates=covariates,
        breaks=breaks,
        heavy_tails=heavy_tails,
        state_mean=state_mean,
        persistence=persistence,
        innovation_scale=innovation_scale,
        noise=noise,
    )
    return specification.add(y, x, name)
