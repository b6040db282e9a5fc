"""The pages in a real browser, at the width of a phone. Skipped where Chromium is absent."""

import html
import json
import re
import shutil
import subprocess

import pandas as pd
import pytest

import pymc_fssm as fs
from pymc_fssm.cli import main

BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
HOSTILE = "<script>window.broken = 1</script>"
pytestmark = pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, points = tmp_path_factory.mktemp("pages"), fs.example_data()[0].to_frame()
    parts = {"north": points[:8], HOSTILE: points[-8:], "bad": 1 - points[:8]}
    table = pd.concat(parts, names=["area", "year"])
    table.to_csv(folder / "areas.csv")
    words = ["fit", str(folder / "areas.csv"), "--by", "area", "--out", str(folder), "--quiet"]
    assert main([*words, "--draws", "100", "--tune", "50", "--cores", "1", "--forecast", "2"]) == 1
    return folder


def ask(page, script):
    """Open `page` in a narrow frame, and return what `script` returns of its `page` and `view`."""
    harness = page.with_name("harness.html")
    harness.write_text(
        f'<iframe src="{page.name}" width="360" height="700"></iframe><output></output><script>'
        "onload = () => { const view = frames[0], page = view.document;"
        f"document.querySelector('output').textContent = JSON.stringify((() => {{{script}}})()) }}"
        "</script>"
    )
    flags = ["--headless", "--no-sandbox", "--allow-file-access-from-files", "--dump-dom"]
    flags += ["--disable-background-networking", f"--user-data-dir={page.parent / 'profile'}"]
    ran = subprocess.run([BROWSER, *flags, harness.as_uri()], capture_output=True, timeout=120)
    return json.loads(html.unescape(re.search("<output>(.*)</output>", ran.stdout.decode())[1]))


def test_a_report_answers_hovering_and_switches_measures(folder):
    series = pd.read_csv(folder / "series.csv", index_col="area")
    found = ask(
        folder / series.loc["north", "folder"] / "report.html",
        """const plot = page.querySelector('.plot'), box = plot.getBoundingClientRect();
        plot.dispatchEvent(new view.PointerEvent('pointermove', {clientX: box.left + 1}));
        const choice = page.querySelector('select');
        choice.value = 'top_10';
        choice.dispatchEvent(new view.Event('change'));
        const shown = [...page.querySelectorAll('figure[data-measure]:not([hidden])')];
        return {tip: plot.querySelector('.tip').textContent, bold: !!page.querySelector('strong'),
          shown: shown.map(figure => figure.dataset.measure),
          cut: Math.max(...[...page.querySelectorAll('.estimates .scroll')]
            .map(box => box.scrollWidth - box.clientWidth)),
          first: page.querySelector('.problem, .lead').className,
          overflow: page.documentElement.scrollWidth - view.innerWidth};""",
    )
    table = pd.read_csv(folder / "measures.csv").set_index(["area", "measure", "time"])
    assert "1929" in found["tip"]
    assert f"{table.loc[('north', 'gini', 1929), 'mean']:.3f}" in found["tip"]
    assert found["shown"] == ["top_10"]
    assert (found["first"], found["bold"]) == ("problem", False)  # 100 draws have not converged
    assert found["cut"] == 0
    assert found["overflow"] <= 0


def test_the_overview_filters_by_name(folder):
    found = ask(
        folder / "report.html",
        """const search = page.querySelector('.filter input');
        search.value = 'NOR';
        search.dispatchEvent(new view.Event('input'));
        return [...page.querySelectorAll('tbody a')].map(a => a.textContent);""",
    )
    assert found == ["north"]


def test_the_overview_sorts_and_keeps_labels_as_text(folder):
    found = ask(
        folder / "report.html",
        """const names = () => [...page.querySelectorAll('tbody a')].map(a => a.textContent);
        const header = page.querySelectorAll('th')[3];
        header.click(); const rising = names();
        header.click();
        return {rising, falling: names(), broken: !!view.broken,
          failed: page.querySelector('dt').textContent,
          overflow: page.documentElement.scrollWidth - view.innerWidth};""",
    )
    assert (found["rising"], found["falling"]) == ([HOSTILE, "north"], ["north", HOSTILE])
    assert (found["failed"], found["broken"]) == ("bad", False)
    assert found["overflow"] <= 0
