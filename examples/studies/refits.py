"""`az.loo` on a fit, beside the same model sampled again without each period."""

import numpy as np
import pandas as pd
import pymc as pm

import pymc_fssm as fs
from examples.common import census, fit, show
from examples.studies import sources
from pymc_fssm._compat import from_groups, pointwise_loo
from pymc_fssm.results import scores
from pymc_fssm.results.view import View
from pymc_fssm.workflow.limits import bytes_a_draw
from pymc_fssm.workflow.route import choose_route
from pymc_fssm.workflow.sampling import Settings, choose_lengths, sample

EVERY = 9  # of the World Bank's long series, so many are passed over for each that is refitted


def _refitted_scores(data, **options):
    """Hide each period in turn. The basis and the covariances stay those of the whole table."""
    with pm.Model() as model:
        fs.fssm_lorenz(data, **options)
    route, rng = choose_route(model, False), np.random.default_rng(0)
    lengths = choose_lengths(bytes_a_draw(model), route, None, None, 4)
    settings = Settings(route, lengths, 4, 1, False, None, rng)
    for t in data.observed_periods:
        hidden = data.cumulative.copy()
        hidden[t] = np.nan
        pm.set_data({"y_data": hidden}, model)
        space = View(from_groups(sample(model, settings)[0])).state_space(rng)
        others = [other for other in data.observed_periods if other != t]
        yield scores.log_mean(scores.integrated(space, data.cumulative, [t], others, rng))[0]


def _row(data, **options):
    found, k = (array.to_numpy() for array in pointwise_loo(fit(data, **options)))
    errors = found - list(_refitted_scores(data, **options))
    return {
        "periods": len(k),
        "mean error": errors.mean(),
        "mean absolute error": np.abs(errors).mean(),
        "largest error": np.abs(errors).max(),
        "k above 0.7": (k > 0.7).sum(),
    }


def against_refits():
    table = census()[0]
    rows = {"Census": _row(table), "Census, the paper's": _row(table, basis="set1", priors="paper")}
    for name, surveys in list(sources.by_series(sources.world_bank(), 10).items())[::EVERY]:
        rows[name] = _row(sources.shares(surveys, 10))
    show("az.loo less the refits, a period", pd.DataFrame(rows).T, 3)


def pareto_k():
    rows = []
    for name, surveys in sources.by_series(sources.world_bank(), 10).items():
        for groups in (10, 5):
            k = pointwise_loo(fit(sources.shares(surveys, groups)))[1].to_numpy()
            rows.append({"groups": groups, "series": name, "periods": len(k), "high": sum(k > 0.7)})
    table = pd.DataFrame(rows).eval("share = high / periods")
    totals = {"periods": "sum", "high": "sum", "share": "max"}
    show(
        "Pareto k above 0.7, and its largest share in a series", table.groupby("groups").agg(totals)
    )
    show("The worst series", table.nlargest(8, "share").reset_index(drop=True))
