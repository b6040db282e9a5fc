"""The page's addresses. All begin with the token, and answer only the page itself."""

import io
import secrets
import shutil
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from flask import Blueprint, Flask, Response, abort, g, jsonify, request, send_from_directory
from werkzeug.exceptions import HTTPException

from pymc_fssm.app import views
from pymc_fssm.app.choices import INDICES, RESULTS, Choices
from pymc_fssm.app.desk import Desk
from pymc_fssm.app.examples import example
from pymc_fssm.arrays import Json
from pymc_fssm.data.errors import MOST_FILE_BYTES, DataError
from pymc_fssm.reading.marking.draft import Draft

_STATIC = Path(__file__).with_name("static")
_REPORT_TEMPLATES = Path(__file__).parents[1] / "report" / "templates"
_MOST_JSON_BYTES = 2**20
_PAGE_POLICY = (
    "default-src 'self'; img-src 'self' data:; frame-ancestors 'none'; form-action 'none'"
)
# A report has its script and its styles inside it. The sandbox keeps it from the page's own origin.
_REPORT_POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; img-src data:; "
    "script-src 'unsafe-inline'; style-src 'unsafe-inline'"
)
_TOO_LARGE = f"The file is over the limit of {MOST_FILE_BYTES >> 20} MiB. Export a part of it."

page = Blueprint("page", __name__)


def _sent(name: str, kind: type = str) -> Any:
    """Return a field of the request's JSON."""
    request.max_content_length = _MOST_JSON_BYTES
    fields = request.get_json()
    if not (isinstance(fields, dict) and isinstance(fields.get(name), kind)):
        abort(400, f"The request lacks {name!r}. Reload the page.")
    return fields[name]


def _chosen(items: Any) -> Any:
    """Return the item whose number the request gives."""
    if not 0 <= _sent("number", int) < len(items):
        abort(400, "The table has changed meanwhile. Reload the page.")
    return items[_sent("number", int)]


@page.get("/")
def show_page() -> Response:
    """Send the page."""
    return send_from_directory(_STATIC, "page.html")


@page.get("/static/<name>")
def static_file(name: str) -> Response:
    """Send a script or a style sheet. Some systems would name their types wrongly."""
    kind = {".js": "text/javascript", ".css": "text/css"}.get(Path(name).suffix)
    if name == "report.css":
        return send_from_directory(_REPORT_TEMPLATES, "style.css", mimetype=kind)
    return send_from_directory(_STATIC, name, mimetype=kind)


@page.get("/state")
def state() -> Json:
    """Send all that the page shows."""
    return views.state(g.desk)


@page.get("/cells")
def cells() -> Response:
    """Send a window of the sheet."""
    window = [request.args.get(name, 0, int) for name in ("top", "left", "rows", "columns")]
    return jsonify(views.cells(g.desk.draft, *window))


@page.get("/edge")
def edge() -> Json:
    """Say where the numbers end, from a cell on in a direction."""
    start = [request.args.get(name, 0, int) for name in ("row", "column", "down", "right")]
    return dict(zip(("row", "column"), views.edge(g.desk.draft, *start), strict=True))


@page.put("/upload/<role>")
def upload(role: str) -> Json:
    """Take the table, or a file of prices or of growth."""
    name = request.args.get("name", "")
    if role == "table":
        g.desk.open_table(name, request.stream)
    elif role in INDICES:
        g.desk.open_index(role, name, request.stream)
    else:
        abort(404)
    return state()


@page.post("/example/<any(states, brackets, marking):name>")
def open_example(name: str) -> Json:
    """Take an example for the table."""
    file_name, content = example(name)
    g.desk.open_table(file_name, io.BytesIO(content))
    return state()


_EDITS: dict[str, Callable[[Draft], Draft]] = {
    "mark": lambda draft: draft.marked(_sent("cells"), _sent("role"), _sent("is_added", bool)),
    "group": lambda draft: draft.with_group(_chosen(draft.groups), _sent("meaning")),
    "drop-group": lambda draft: draft.with_group(_chosen(draft.groups), None),
    "equal-groups": Draft.with_equal_groups,
    "setting": lambda draft: draft.with_setting(_sent("name"), _sent("value")),
    "offer": lambda draft: draft.with_offer(_chosen(draft.outcome.offers)),
    "recipe": lambda draft: draft.with_toml(_sent("text")),
    "guess": lambda draft: Draft.guessed(draft.file, sheet=_sent("sheet") or None),
    "clear": Draft.cleared,
}


@page.post("/edit/<name>")
def edit(name: str) -> Json:
    """Change the recipe."""
    if name == "undo":
        g.desk.undo()
    elif name in _EDITS:
        g.desk.change(_EDITS[name](g.desk.draft))
    else:
        abort(404)
    return state()


@page.post("/choices")
def keep_choices() -> Json:
    """Keep what the form holds."""
    g.desk.choices = Choices.of(_sent("choices", dict))
    return {}


@page.post("/fit")
def fit() -> Json:
    """Start a fit with what the form holds."""
    keep_choices()
    g.desk.start()
    return state()


@page.post("/cancel")
def cancel() -> Json:
    """End the fit."""
    g.desk.close()
    return state()


@page.get("/progress")
def progress() -> Json:
    """Say how the fit is going."""
    return views.progress(g.desk.run)


@page.get("/report/<path:name>")
def report(name: str) -> Response:
    """Show a page of the latest fit that is done."""
    if not (g.desk.done and name.endswith("report.html")):
        abort(404)
    response = send_from_directory(g.desk.done.results, name)
    response.headers["Content-Security-Policy"] = _REPORT_POLICY
    return response


@page.get("/download/<path:name>")
def download(name: str) -> Response:
    """Send a file of the latest fit that is done."""
    run = g.desk.done or abort(404)
    if name != views.EVERYTHING:
        own_name = name.removeprefix(f"{RESULTS}/").replace("/", "_")  # two are measures.csv
        return send_from_directory(run.files, name, as_attachment=True, download_name=own_name)
    archive = run.folder / name
    if not archive.exists():
        shutil.make_archive(str(archive.with_suffix("")), "zip", run.files)
    return send_from_directory(run.folder, name, as_attachment=True)


def _plain_error(error: Exception) -> tuple[Json, int]:
    """Answer with a sentence, whatever went wrong. The desk is as it was."""
    if isinstance(error, HTTPException):
        return {"error": _TOO_LARGE if error.code == 413 else error.description}, error.code or 500
    if isinstance(error, ValueError | OSError):
        return {"error": str(error)}, 400 if isinstance(error, DataError) else 500
    return {"error": f"That failed in a way that was not foreseen: {error!r}"}, 500


def make_app(desk: Desk, token: str, host: Callable[[], str]) -> Flask:
    """Serve a `desk` under /`token`/, to requests for the `host`, such as "127.0.0.1:8000"."""
    app = Flask(__name__, static_folder=None)
    app.config["MAX_CONTENT_LENGTH"] = MOST_FILE_BYTES
    app.register_blueprint(page, url_prefix=f"/{token}")
    app.register_error_handler(Exception, _plain_error)
    lock = threading.Lock()

    @app.before_request
    def admit() -> None:
        # Another name for this machine may be an attacker's, and so may a page elsewhere.
        origin = request.headers.get("Origin", f"http://{host()}")
        if request.headers.get("Host") != host() or origin != f"http://{host()}":
            abort(403, "Only the page itself may ask. Open the address that the command printed.")
        given = request.path.split("/")[1]
        if not secrets.compare_digest(given.encode(errors="replace"), token.encode()):
            abort(403, "The address lacks its token. Open the one that the command printed.")
        lock.acquire()
        g.desk = desk

    @app.teardown_request
    def release(_: BaseException | None) -> None:
        if g.pop("desk", None):
            lock.release()

    @app.after_request
    def protect(response: Response) -> Response:
        response.headers.setdefault("Content-Security-Policy", _PAGE_POLICY)
        response.headers["Cache-Control"] = "no-store"
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["X-Content-Type-Options"] = "nosniff"
        return response

    return app
