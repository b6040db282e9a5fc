"""Fail the manual's build if a page's fit has not converged; the pages hide all warnings."""

import json
import re
from pathlib import Path

# What the package, its commands and PyMC print.
SIGNS = re.compile("ConvergenceWarning|has not converged|rhat statistic is larger")


def unconverged(folder):
    """List the executed notebooks under `folder` in which a cell printed a sign of it."""
    found = []
    for path in sorted(Path(folder).rglob("*.ipynb")):
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        outputs = [output for cell in cells for output in cell.get("outputs", [])]
        if any(SIGNS.search("".join(output.get("text", ""))) for output in outputs):
            found.append(path.stem)
    return found


def check(app, error):
    if error is None and (pages := unconverged(app.env.mystnb_config.output_folder)):
        raise RuntimeError(f"A fit has not converged in {', '.join(pages)}. Sample for longer.")


def setup(app):
    app.connect("build-finished", check)
    return {"parallel_read_safe": True}
