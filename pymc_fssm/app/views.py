"""What the page shows of a desk, as plain values. The browser puts them in as text."""

from dataclasses import asdict

import numpy as np

from pymc_fssm.app.choices import RECIPE, RESULTS
from pymc_fssm.app.desk import Desk
from pymc_fssm.app.runs import COMMAND, SCRIPT, Run
from pymc_fssm.arrays import Json
from pymc_fssm.data.calendar import show
from pymc_fssm.data.errors import series_label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.reading.marking.draft import Draft
from pymc_fssm.reading.marking.layout import has_values
from pymc_fssm.reading.marking.marks import main_block

EVERYTHING = "everything.zip"
_DOWNLOADS = {
    f"{RESULTS}/report.html": "The report",
    f"{RESULTS}/measures.xlsx": "The measures, for Excel",
    f"{RESULTS}/measures.csv": "The measures, as CSV",
    f"{RESULTS}/combined/measures.csv": "The measures of all areas together, as CSV",
    f"{RESULTS}/fit.nc": "The saved fit",
    RECIPE: "The recipe",
    COMMAND: "The command",
    SCRIPT: "The Python",
}
# How much is sent to the page at once.
_MOST_PERIODS = 100
_MOST_FIGURES = 40
_MOST_GROUPS = 300
_MOST_ROWS = 200
_MOST_COLUMNS = 60
_LONGEST_TEXT = 300


def cells(draft: Draft, top: int, left: int, rows: int, columns: int) -> list[list[list[str]]]:
    """Return the text and the role of each cell in a window of the sheet."""
    grid = draft.grid
    down = range(len(grid.rows))[max(top, 0) :][: min(rows, _MOST_ROWS)]
    across = range(grid.width)[max(left, 0) :][: min(columns, _MOST_COLUMNS)]
    return [[[grid.cell(r, c)[:_LONGEST_TEXT], draft.roles.of(r, c)] for c in across] for r in down]


def edge(draft: Draft, row: int, column: int, down: int, right: int) -> tuple[int, int]:
    """Return the last filled cell in a direction, or across a gap the next one, as Excel does."""
    grid = draft.grid

    def has_next() -> bool:
        is_inside = 0 <= row + down < len(grid.rows) and 0 <= column + right < grid.width
        return is_inside and bool(down or right)

    is_in_a_run = has_next() and grid.cell(row, column) and grid.cell(row + down, column + right)
    while has_next():
        if is_in_a_run and not grid.cell(row + down, column + right):
            break
        row += down
        column += right
        if not is_in_a_run and grid.cell(row, column):
            break
    return row, column


def _money(value: float) -> str:
    return f"{value:,.7g}" if abs(value) < 1e6 else f"{value:,.0f}"


def _as_read(data: LorenzData) -> Json:
    """Write a table's figures, with fractions as percentages."""
    table = data.summary()
    if data.mean_income is not None:
        table["mean"] = data.mean_income
    kept = {*table.columns[:_MOST_FIGURES], "p50", "mean"}
    shown = table.iloc[:_MOST_PERIODS, table.columns.isin(kept)]
    header = ["Period"]
    columns = [list(map(show, data.time[:_MOST_PERIODS]))]
    for name, values in shown.items():
        is_share = str(name)[0].isdecimal()
        header.append(f"Share of the poorest {100 * float(name):.4g}%" if is_share else str(name))
        if str(name).startswith("below"):
            header[-1] = f"People {name}"
        write = "{:.2%}".format if is_share or str(name).startswith("below") else _money
        columns.append(["" if np.isnan(value) else write(value) for value in values])
    rows = [list(row) for row in zip(*columns, strict=True)]
    return {"table": [header, *rows], "is_cut": shown.shape != table.shape, "notes": data.notes}


def _reading(draft: Draft) -> Json:
    outcome = draft.outcome
    return {
        "problem": outcome.problem,
        "offers": [f"Read {offer.reading.strip()}" for offer in outcome.offers],
        "count": outcome.total,
        "failures": outcome.failures,
        "series": [
            {"name": "" if key is None else series_label(key)} | _as_read(data)
            for key, data in outcome.series.items()
        ],
    }


def _table(desk: Desk) -> Json:
    draft = desk.draft
    recipe = draft.recipe
    main = main_block(recipe)
    return {
        "name": draft.file.name,
        "sheets": draft.file.filled_sheets(),
        "sheet": draft.grid.sheet_name,
        "rows": len(draft.grid.rows),
        "columns": draft.grid.width,
        "reading": _reading(draft),
        "kind": main.kind,
        "has_values": has_values(main),
        "groups": [[group.label, group.meaning] for group in draft.groups[:_MOST_GROUPS]],
        "settings": draft.settings,
        "recipe": draft.toml,
        "lines": list(draft.further_lines().items()),
        "has_areas": bool(recipe.by),
        "can_undo": desk.can_undo,
        "table_before": desk.table_before,
    }


def progress(run: Run | None) -> Json:
    """Say how the latest fit is going."""
    if run is None:
        return {"status": "none"}
    status = run.status
    notes = run.notes()
    return {
        "status": status,
        "problem": run.problem() if status == "failed" else "",
        "latest_note": notes[-1] if notes else "",
    } | run.progress()


def _results(desk: Desk, run: Run) -> Json:
    present = {path: text for path, text in _DOWNLOADS.items() if (run.files / path).exists()}
    return {
        "name": run.folder.name,
        "table": run.job.table,
        "is_stale": (run.job, run.recipe) != (desk.job(), desk.draft.toml),
        "command": run.command,
        "script": run.script,
        "downloads": [*present.items(), (EVERYTHING, "All of it, with your table")],
    }


def state(desk: Desk) -> Json:
    """Return all that the page needs, but for the sheet's cells."""
    done = desk.done
    return {
        "table": _table(desk) if desk.drafts else None,
        "choices": asdict(desk.choices),
        "indices": {index: path.name for index, path in desk.indices.items()},
        "run": progress(desk.run),
        "results": done and _results(desk, done),
    }
