"""Regressors for the states' mean: seasons, covariates and breaks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_fssm.arrays import Array, Covariates, Json, Label
from pymc_fssm.data.alignment import as_pandas, by_period, position
from pymc_fssm.data.calendar import Calendar, show
from pymc_fssm.data.errors import DataError


def covariate_columns(covariates: Covariates, labels: Sequence[Label]) -> dict[str, Array]:
    """Return each covariate's values at `labels`, from a table with a row a period."""
    if covariates is None or not len(labels):
        return {}
    if isinstance(covariates, Mapping):
        named = dict(covariates)
    elif (labelled := as_pandas(covariates)) is not None:
        named = dict(pd.DataFrame(labelled).items())
        if labelled.ndim == 1 and (name := getattr(covariates, "name", None)):
            named = {name: labelled}
    else:
        columns = np.ma.asarray(covariates).reshape(len(np.atleast_1d(covariates)), -1).T
        named = {f"covariate {i + 1}": column for i, column in enumerate(columns)}
    names = list(map(str, named))
    wanted = list(map(show, labels))
    values = np.transpose([by_period("covariates", column, labels) for column in named.values()])
    if not np.isfinite(values).all():
        row, column = np.argwhere(~np.isfinite(values))[0]
        raise DataError(
            f"{wanted[row]}: the covariate {names[column]!r} has no finite value. Every "
            "period needs one, even a period without shares."
        )
    return dict(zip(names, values.T, strict=True))


@dataclass(frozen=True)
class Design:
    """Columns for `seasons - 1` harmonics, standardised covariates, then a step at each break."""

    periods: int
    seasons: int
    covariates: dict[str, Array]
    breaks: dict[str, int]  # label: the position of the first period after the break

    @classmethod
    def build(
        cls,
        calendar: Calendar,
        seasons: bool | int = False,
        covariates: Covariates = None,
        breaks: Sequence[Label] | Label = (),
    ) -> "Design":
        """Check the options against the data's calendar."""
        count = calendar.per_year if seasons is True else int(seasons or 1)
        if count is None or not (seasons is False or 2 <= count <= len(calendar.labels)):
            raise DataError(
                "seasons needs quarterly or monthly labels, or the number of periods in a cycle: "
                f"from 2 to {len(calendar.labels)} here."
            )
        columns = covariate_columns(covariates, calendar.labels)
        for name, column in columns.items():
            if np.ptp(column) == 0:
                raise DataError(f"The covariate {name!r} never changes. Drop it.")
        labels = [breaks] if np.ndim(breaks) == 0 else list(breaks)  # type: ignore[arg-type]
        starts = {show(label): position(label, calendar.labels) for label in labels}
        if 0 in starts.values():
            raise DataError("A break cannot come at the first period; name the first one after it.")
        return cls(len(calendar.labels), count, columns, starts)

    @property
    def names(self) -> list[str]:
        """A label for each column."""
        harmonics = [
            f"season {'sin' if k % 2 else 'cos'} {k // 2 + 1}" for k in range(self.seasons - 1)
        ]
        return [*harmonics, *self.covariates, *(f"break {label}" for label in self.breaks)]

    def matrix(self, ahead: int = 0, future: Mapping[str, Array] | None = None) -> Array:
        """Return the columns (T + ahead, P), with the `future` values of the covariates."""
        times = np.arange(self.periods + ahead)
        angle = 2 * np.pi * times / self.seasons
        columns = [
            (np.sin if k % 2 else np.cos)((k // 2 + 1) * angle) for k in range(self.seasons - 1)
        ]
        for name, past in self.covariates.items():
            values = np.append(past, future[name] if future else [])
            columns.append((values - past.mean()) / past.std())
        columns += [1.0 * (times >= start) for start in self.breaks.values()]
        return np.array(columns).reshape(len(columns), len(times)).T

    def options(self) -> Json:
        """Return the arguments of `build` that give this design."""
        seasons = self.seasons > 1 and self.seasons
        return {
            "seasons": seasons,
            "covariates": self.covariates or None,
            "breaks": list(self.breaks),
        }
