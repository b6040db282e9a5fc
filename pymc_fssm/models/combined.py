"""The union of several areas. `combine` makes it from their fits; it is no model to fit."""

from dataclasses import dataclass
from typing import ClassVar, NoReturn

from pymc_fssm.components.fitted import Fitted, Horizon
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.curves.drawn import DrawnCurves, PeriodCurves
from pymc_fssm.curves.kinds import Splines
from pymc_fssm.models.specification import Specification

_NO_MODEL = "A combined result has no model of its own. Forecast or compare the areas' fits."


@dataclass(frozen=True, eq=False)
class Combined(Specification):
    """Curves on a fine `grid`, with draws of the `mean_income`."""

    name: ClassVar[str] = "combined"
    was_sampled: ClassVar[bool] = False
    areas: tuple[str, ...] = ()
    shared_errors: bool | None = None  # earlier formats do not say

    def build(self, recorder: Recorder) -> NoReturn:
        raise ValueError(_NO_MODEL)

    def state_space(self, fitted: Fitted, horizon: Horizon) -> NoReturn:
        raise ValueError(_NO_MODEL)

    def account(self, periods: int) -> list[str]:
        sentences = [
            f"Each of {len(self.areas)} areas was fitted apart, and their distributions were "
            "mixed draw by draw, in proportion to their populations."
        ]
        if self.shared_errors:
            sentences.append(
                "Their lasting errors about the shape inside the groups were lined up, so that "
                "those do not cancel. All their other errors were taken as independent."
            )
        elif self.shared_errors is not None:
            sentences.append("Their errors were taken as independent.")
        return sentences

    def curves(self, fitted: Fitted) -> DrawnCurves:
        grid = fitted.posterior["grid"].to_numpy()
        rows = fitted.draws("grid_curve")
        means = fitted.draws("mean_income")
        kind = Splines(grid)
        return DrawnCurves(lambda t: PeriodCurves(kind, rows[:, t], grid, means[:, t]), True)
