"""Serve the page on this machine alone, until the user ends it."""

import secrets
import signal
import sys
import tempfile
import threading
import webbrowser
from contextlib import closing, suppress
from pathlib import Path
from typing import TextIO

import waitress

from pymc_fssm.app.desk import Desk
from pymc_fssm.app.routes import make_app
from pymc_fssm.data.errors import MOST_FILE_BYTES

_HOST = "127.0.0.1"


def _end(*_: object) -> None:
    raise KeyboardInterrupt


def serve(port: int, opens_browser: bool, stdout: TextIO) -> int:
    """Listen on a `port`, or on any if it is 0, and print the page's address."""
    token = secrets.token_urlsafe(24)
    if threading.current_thread() is threading.main_thread():
        for name in {"SIGTERM", "SIGHUP"} & set(dir(signal)):  # so that the uploads are removed
            signal.signal(getattr(signal, name), _end)
    with (
        tempfile.TemporaryDirectory(prefix="pymc-fssm-", ignore_cleanup_errors=True) as folder,
        closing(Desk(Path(folder))) as desk,
    ):
        app = make_app(desk, token, lambda: f"{_HOST}:{server.effective_port}")
        try:
            # A little over the limit, so that the app's own message is the one that is seen.
            largest = MOST_FILE_BYTES + 2**20
            server = waitress.create_server(
                app, host=_HOST, port=port, max_request_body_size=largest
            )
        except OSError as error:
            raise OSError(f"Cannot listen on port {port}: {error.strerror}. Drop --port.") from None
        address = f"http://{_HOST}:{server.effective_port}/{token}/"
        with suppress(KeyboardInterrupt):
            print(address, file=stdout, flush=True)
            print(
                "The page is at that address. Ctrl+C ends it, and removes its files.",
                file=sys.stderr,
            )
            if opens_browser:  # in a thread, since a browser in the terminal would not return
                threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
            server.run()
    return 0
