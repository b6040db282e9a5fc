"""The page in a real browser, from upload to download. It needs Chromium and Playwright."""

import os
import shlex
import shutil
import signal
import subprocess
import sys

import pytest

from pymc_fssm.app.examples import example

playwright = pytest.importorskip("playwright.sync_api")
expect = playwright.expect
BROWSER = shutil.which("chromium") or shutil.which("google-chrome")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(not BROWSER, reason="Chromium is not installed")]

HOSTILE = "<img src=x onerror=window.broken=1>"
FIT_MILLISECONDS = 300_000  # the first fit compiles


@pytest.fixture
def address(tmp_path):
    scratch = tmp_path / "scratch"
    scratch.mkdir()
    words = [sys.executable, "-m", "pymc_fssm", "app", "--no-browser"]
    variables = os.environ | {"TMPDIR": str(scratch)}
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=variables) as server:
        try:
            yield server.stdout.readline().strip()
            assert list(scratch.glob("pymc-fssm-*/*"))
        finally:
            server.send_signal(signal.SIGTERM)
    assert (server.returncode, list(scratch.glob("pymc-fssm-*"))) == (0, [])


@pytest.fixture
def tab(address):
    assert address.startswith("http://127.0.0.1:")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=BROWSER)
        tab = browser.new_page()
        strays = []
        tab.on("pageerror", lambda error: strays.append(error))
        tab.on(
            "request",
            lambda asked: asked.url.startswith((address, "data:")) or strays.append(asked),
        )
        tab.goto(address)
        yield tab
        assert not tab.evaluate("window.broken")
        browser.close()
    assert strays == []


def press(tab, *keys):
    for key in keys:
        tab.keyboard.press(key)


def test_a_table_is_corrected_by_keyboard_fitted_and_downloaded(tab, tmp_path):
    table = tmp_path / "my table.csv"
    table.write_text(example("marking")[1].decode().replace("Struggling", HOSTILE))
    tab.set_input_files("#file", table)
    expect(tab.locator("#verdict")).to_contain_text("not read yet")
    expect(tab.locator("#cell-C2")).to_have_text(HOSTILE)

    tab.focus("#sheet")
    press(tab, "ArrowDown", "ArrowDown", "ArrowRight", "ArrowRight", "Shift+End", "Shift+PageDown")
    expect(tab.locator("#cells")).to_have_value("C3:F6")
    press(tab, "Enter", "ArrowDown", "Tab", "Tab", "Enter")
    expect(tab.locator("#cell-D4")).to_have_class("value")
    expect(tab.locator("#cell-B4")).to_have_class("period")
    tab.get_by_label(f"Column C: {HOSTILE}", exact=True).focus()
    for group in ("0-25%", "25-50%", "50-75%", "75-100%"):
        tab.keyboard.type(group)
        press(tab, "Tab", "Tab")
    expect(tab.locator("#as-read")).to_contain_text("26.30%")

    tab.press("#to-options", "Enter")
    tab.get_by_label("Periods to forecast").fill("2")
    tab.get_by_label("Seed").fill("5")
    tab.go_back()
    tab.reload()
    expect(tab.locator("#as-read")).to_contain_text("26.30%")
    tab.go_forward()
    expect(tab.get_by_label("Periods to forecast")).to_have_value("2")
    tab.get_by_label("Seed").press("Enter")
    tab.get_by_role("button", name="Cancel").press("Enter")
    expect(tab.locator("#outcome")).to_contain_text("cancelled")
    tab.go_back()
    tab.get_by_role("button", name="Fit", exact=True).press("Enter")
    expect(tab.locator("#progress")).to_be_visible()
    expect(tab.locator("#outcome")).to_contain_text("is done", timeout=FIT_MILLISECONDS)
    expect(tab.frame_locator("#report").locator(".lead")).to_contain_text("between 2019 and 2022")

    for text in ("The measures, as CSV", "The recipe", "The command", "The saved fit"):
        with tab.expect_download() as download:
            tab.get_by_role("link", name=text, exact=True).press("Enter")
        download.value.save_as(tmp_path / download.value.suggested_filename)
    _, *words = shlex.split((tmp_path / "command.txt").read_text())
    subprocess.run([sys.executable, "-m", "pymc_fssm", *words], cwd=tmp_path, check=True)
    assert (tmp_path / "results/measures.csv").read_text() == (
        tmp_path / "measures.csv"
    ).read_text()


def test_a_long_sheet_is_drawn_a_window_at_a_time_and_marked_by_mouse(tab, tmp_path):
    rows = "".join(f"area {a},{1900 + t},5,10,15,25,45\n" for a in range(200) for t in range(100))
    table = tmp_path / "long.csv"
    table.write_text("place,year,Q1,Q2,Q3,Q4,Q5\n" + rows)
    tab.set_input_files("#file", table)
    tab.get_by_role("button", name="Clear all").click(timeout=60_000)
    tab.get_by_role("columnheader", name="C", exact=True).click()
    tab.get_by_role("columnheader", name="G", exact=True).click(modifiers=["Shift"])
    expect(tab.locator("#cells")).to_have_value("C1:G20001")
    for role in ("shares", "areas"):
        tab.select_option("#role", role)
        tab.get_by_role("button", name="Mark", exact=True).click()
        tab.click("#cell-A3")
    expect(tab.locator("#verdict")).to_contain_text("200 areas", timeout=30_000)
    press(tab, "Control+ArrowDown")
    expect(tab.locator("#cell-G20001")).to_have_class("value")
    assert tab.get_by_role("gridcell").count() < 200
