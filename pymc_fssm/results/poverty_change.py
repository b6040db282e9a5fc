"""A change in poverty, split into growth and redistribution (Datt and Ravallion 1992).

With P(m, L) the poverty of a mean m and a Lorenz curve L, from period 0 to period 1,

    growth = (P(m1, L0) - P(m0, L0) + P(m1, L1) - P(m0, L1)) / 2,

and redistribution is the same with the curve changed and the mean held. Averaging over both periods
as the reference leaves no residual.
"""

import numpy as np
import pandas as pd

from pymc_fssm._compat import Result
from pymc_fssm.arrays import ByPeriod, Label
from pymc_fssm.checks import require
from pymc_fssm.data.alignment import position
from pymc_fssm.data.calendar import show
from pymc_fssm.indices.poverty import AT_A_LINE
from pymc_fssm.results.measure_draws import MeasureDraws
from pymc_fssm.results.view import View


def poverty_change(
    result: Result,
    start: Label,
    end: Label,
    poverty_line: float,
    *,
    measure: str = "headcount",
    prob: float = 0.95,
    mean_income: "ByPeriod | None" = None,
    name: str | None = None,
) -> pd.DataFrame:
    """Split the change in poverty between two periods into growth and redistribution.

    Parameters
    ----------
    result : DataTree or InferenceData
        Its incomes should be in constant prices; see `LorenzData.deflate`.
    start, end : period labels
    poverty_line : float
        In the unit of the incomes.
    measure : {"headcount", "poverty_gap", "poverty_severity", "watts", "sen_shorrocks_thon"}
    prob, mean_income, name
        As in `measures`.

    Returns
    -------
    DataFrame (3, 4)
        The rows growth, redistribution and total, which is their sum in every draw. The columns
        are mean, sd, lower and upper.

    Examples
    --------
    >>> import pandas as pd
    >>> import pymc_fssm as fs
    >>> shares = pd.DataFrame([[7, 12, 17, 23, 41], [6, 11, 16, 23, 44]], [2019, 2020])
    >>> data = fs.LorenzData.from_shares(shares, mean=[10, 12])
    >>> result = fs.fit(data, random_seed=1, progressbar=False)
    >>> (fs.poverty_change(result, 2019, 2020, 5)["mean"] > 0).tolist()
    [False, True, False]
    """
    require("measure", measure, tuple(name for name in AT_A_LINE if name != "poor"))
    if not 0 < prob < 1:
        raise ValueError(f"prob must lie between 0 and 1, such as 0.95; found {prob}.")
    if np.ndim(poverty_line) or not poverty_line > 0:
        raise ValueError("poverty_line must be one positive number, in constant prices.")
    view = View(result, name)
    draws = MeasureDraws(view, [measure], "total", mean_income, poverty_line)
    periods = [position(label, list(view.time.to_numpy())) for label in (start, end)]
    means = [draws.money.mean(t) for t in periods]
    for label, mean in zip((start, end), means, strict=True):
        if np.isnan(mean).any():
            raise ValueError(f"{show(label)} has no mean income. Give it with mean_income.")
    # By curve, then by mean.
    poverty = np.array([[draws.at(t, mean)[1][0] for mean in means] for t in periods])
    parts = {
        "growth": (poverty[:, 1] - poverty[:, 0]).mean(axis=0),
        "redistribution": (poverty[1] - poverty[0]).mean(axis=0),
        "total": poverty[1, 1] - poverty[0, 0],
    }
    tails = [(1 - prob) / 2, (1 + prob) / 2]
    rows = [[part.mean(), part.std(), *np.quantile(part, tails)] for part in parts.values()]
    return pd.DataFrame(rows, pd.Index(parts, name="part"), ["mean", "sd", "lower", "upper"])
