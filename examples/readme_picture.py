"""Draw the README's picture, and photograph the demo's report. That needs the `browser` extra."""

import shutil
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import pymc_fssm as fs
from examples.common import HERE, fit
from pymc_fssm.cli import main
from pymc_fssm.report.style import legend_below

DOCS = HERE.parent / "docs"


def draw_gini():
    data, exact = fs.example_data()
    result = fit(data)
    ax = fs.plot_measure(result, forecast=fs.forecast(result, 8), bounds=False)
    ax.plot(exact, ".", color="black", markersize=3, label="Exact")
    ax.set_title("Inequality among 48 US states' average incomes, from quintiles", loc="left")
    legend_below(ax)
    ax.figure.savefig(DOCS / "demo.png", dpi=110)


def photograph_report():
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        main(["demo", "--out", folder, "--seed", "1", "--quiet"])
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 590})
        page.goto(Path(folder, "report.html").as_uri())
        page.screenshot(path=DOCS / "report.png")


if __name__ == "__main__":
    draw_gini()
    photograph_report()
