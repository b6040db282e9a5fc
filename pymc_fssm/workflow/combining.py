"""One result for the union of several areas."""

import warnings
from collections.abc import Hashable, Iterator, Mapping

import numpy as np
import xarray as xr

from pymc_fssm._compat import Result, from_groups
from pymc_fssm.arrays import Array, ByPeriod, Label
from pymc_fssm.components.recorder import DESCRIPTION, FORMAT_VERSION, describe
from pymc_fssm.curves.drawn import Polygons
from pymc_fssm.data.alignment import by_period
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import DataError, listed
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.indices.union import GRID, Union
from pymc_fssm.models.combined import Combined
from pymc_fssm.results.measure_draws import Money
from pymc_fssm.results.view import View

MOST_DRAWS = 1000  # each holds a curve at 150 points for every period
_POINTS = np.arange(1, 10) / 10


class _Area:
    """One area's draws, thinned and put in an order that lines them up with the other areas'."""

    def __init__(
        self, key: Hashable, result: Result, population: ByPeriod, count: int, seed: int
    ) -> None:
        view = View(result)
        view.require_lorenz()
        self.problem = view.posterior.attrs.get("convergence_problem", "")
        self.curves, self.labels = view.curves(), list(view.time.to_numpy())
        money, total = Money(view, self.curves), int(np.prod(view.fitted.sample_shape))
        self.rows = np.random.default_rng(seed).permutation(total)[:count]
        if self.curves.lasting_error is not None:
            # Areas of one country share a survey, and with it what their shares leave unsaid.
            self.rows = self.rows[self.curves.lasting_error[self.rows].argsort()]
        means = [np.broadcast_to(money.mean(t), total)[self.rows] for t in range(len(self.labels))]
        observed = None if view.fitted.is_forecast else view.data.observed_periods
        sizes = by_period(f"The population of {key}", population, self.labels, observed)
        if sizes.ndim != 1 or (sizes <= 0).any() or np.isinf(sizes).any():
            raise DataError(f"The population of {key} must be positive: a number, or one a period.")
        if not np.isfinite(means).any():
            raise DataError(
                f"{key} has no mean income, so its incomes cannot be set beside the other areas'. "
                "Give its table the mean."
            )
        # By label, the periods that have all that a union needs.
        self.periods = {
            show(label): (t, means[t], sizes[t])
            for t, label in enumerate(self.labels)
            if np.isfinite(means[t] + sizes[t]).all()
        }


def combine(results: Mapping[Hashable, Result], population: Mapping[Hashable, ByPeriod]) -> Result:
    """Join fits of several areas into the distribution of their union, draw by draw.

    Parameters
    ----------
    results : dict of results
        By area. Each table needs a scale: a mean, or amounts of money, in one currency.
    population : dict
        By area, its size: a number, an array (T,) or a Series.

    Returns
    -------
    DataTree or InferenceData
        `measures`, `curve`, `save` and the plots take it. It has the periods in which every area
        has a scale and a size, with a warning if that leaves some out, and at most 1,000 draws.
        Its `posterior` holds `gini`, `mean_income`, `theil_between` and `mld_between` (time).

    Examples
    --------
    >>> import pymc_fssm as fs
    >>> results = {}
    >>> for area, mean in {"north": 30_000, "south": 10_000}.items():
    ...     data = fs.LorenzData.from_shares([[7, 12, 17, 23, 41]], mean=mean)
    ...     results[area] = fs.fit(data, random_seed=1, progressbar=False)
    >>> union = fs.combine(results, {"north": 1, "south": 3})
    >>> round(fs.measures(union, "mean")["mean"].item())
    15000
    """
    if not isinstance(results, Mapping) or not results:
        raise TypeError('Give the results as a dict by area: {"north": result, "south": other}.')
    sizes = dict(population.items())
    if odd := set(results) ^ set(sizes):
        raise DataError(
            f"results and population must name the same areas; only one has {listed(odd)}."
        )
    count = min(
        MOST_DRAWS, *(int(np.prod(View(own).fitted.sample_shape)) for own in results.values())
    )

    def areas() -> Iterator[_Area]:  # a result on disk is loaded for each pass, and then let go
        for seed, (key, result) in enumerate(results.items()):
            yield _Area(key, result, sizes[key], count, seed)

    labels: dict[str, Label] = {}
    periods, unconverged = [], []
    for key, area in zip(results, areas(), strict=True):
        unconverged += [key] if area.problem else []
        labels |= {show(label): label for label in area.labels}
        periods.append(area.periods)
    common = [text for text in periods[0] if all(text in own for own in periods)]
    if not common:
        raise DataError("The areas have no period in which each has a mean income and a size.")
    notes = [f"The union of {len(periods)} areas: {listed(results, 10)}."]
    if left_out := [text for text in labels if text not in common]:
        notes.append(
            f"Some area has no mean income or no size in {listed(left_out)}; those are left out."
        )
        warnings.warn(notes[-1], stacklevel=2)
    people = {text: sum(own[text][2] for own in periods) for text in common}
    unions = {
        text: Union(np.sum([own[text][1] * own[text][2] for own in periods], axis=0) / people[text])
        for text in common
    }
    for area in areas():
        for text, union in unions.items():
            t, mean, size = area.periods[text]
            union.add(area.curves.kind, area.curves.at(t)[area.rows], mean, size / people[text])
    time = tuple(labels[text] for text in common)
    result = _as_result(list(unions.values()), time, tuple(notes), tuple(map(str, results)))
    if unconverged:
        result.posterior.attrs["convergence_problem"] = (
            f"The fits of {listed(unconverged)} have not converged."
        )
    return result


def _as_result(
    unions: list[Union], time: tuple[Label, ...], notes: tuple[str, ...], areas: tuple[str, ...]
) -> Result:
    def stacked(values: list[Array]) -> Array:
        # The draws were lined up by size; any order that is not that one will do.
        return np.random.default_rng(0).permutation(np.stack(values, axis=1))[None]

    curves, kind, dims = (
        stacked([union.curve() for union in unions]),
        Polygons(GRID),
        ("chain", "draw", "time"),
    )
    posterior = {
        name: (dims, stacked([getattr(union, name) for union in unions]))
        for name in ("mean_income", "theil_between", "mld_between")
    } | {
        "gini": (dims, kind.gini(curves)),
        "curve": ((*dims, "point"), kind.value(curves, _POINTS)),
        "grid_curve": ((*dims, "grid"), curves),
    }
    data = LorenzData(np.full((len(time), len(_POINTS)), np.nan), _POINTS, time, notes)
    places = {"time": np.array(time), "point": _POINTS}
    coords = places | {"chain": [0], "draw": np.arange(curves.shape[1]), "grid": GRID}
    description = {"description": [describe(Combined(areas).to_json(), data)]}
    return from_groups(
        {
            "posterior": xr.Dataset(posterior, coords),
            "observed_data": xr.Dataset({"y": (("time", "point"), data.cumulative)}, places),
            "constant_data": xr.Dataset(
                {DESCRIPTION: ("description", [FORMAT_VERSION])}, description
            ),
        }
    )
