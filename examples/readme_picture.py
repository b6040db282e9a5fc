"""Draw the README's picture."""

import pymc_fssm as fs
from examples.common import HERE, fit
from pymc_fssm.report.style import legend_below

if __name__ == "__main__":
    data, exact = fs.example_data()
    result = fit(data)
    ax = fs.plot_measure(result, forecast=fs.forecast(result, 8), bounds=False)
    ax.plot(exact, ".", color="black", markersize=3, label="Exact")
    ax.set_title("Inequality across 48 US states, from quintile shares alone", loc="left")
    legend_below(ax)
    ax.figure.savefig(HERE.parent / "docs" / "demo.png", dpi=110)
