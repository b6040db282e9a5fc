"""The `pymc-fssm` command: arguments in, files out."""

import gc
import logging
import multiprocessing
import os
import pkgutil
import signal
import sys
import threading
import warnings
from collections.abc import Sequence
from contextlib import nullcontext, redirect_stdout
from importlib.util import find_spec
from typing import TextIO

from pymc_fssm.cli.arguments import build_parser, in_flags
from pymc_fssm.cli.output import locked
from pymc_fssm.process import collect_garbage_rarely, keep_freed_memory


def _show_warning(
    message: Warning | str, category: type[Warning], filename: str, *_: object
) -> None:
    """Print this package's warnings as plain lines; the libraries' are not the user's concern."""
    if issubclass(category, UserWarning) and f"{os.sep}pymc_fssm{os.sep}" in filename:
        print(f"Warning: {in_flags(str(message))}", file=sys.stderr)


def _terminate(*_: object) -> None:
    """End at once on SIGTERM, and the workers too. Files are written atomically."""
    for child in multiprocessing.active_children():
        child.kill()
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    signal.raise_signal(signal.SIGTERM)


def _serve(port: int, opens_browser: bool, stdout: TextIO) -> int:
    if not (find_spec("flask") and find_spec("waitress")):
        raise ValueError(
            'The page needs the app extra. In the project\'s folder, run: pip install ".[app]"'
        )
    # By name, since the app lies above the command line, and runs it.
    return pkgutil.resolve_name("pymc_fssm.app.server:serve")(port, opens_browser, stdout)


def run() -> int:
    """Run the command as a process of its own, whose settings it may then choose."""
    # The matrices are small, and BLAS's threads would only spin.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    collect_garbage_rarely()
    keep_freed_memory()
    status = main()
    gc.freeze()
    return status


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command; return 0, 1 if only some series succeeded, 2 for bad input, 130 if stopped."""
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = build_parser().parse_args(words)
    arguments.words = words
    arguments.stdout = sys.stdout
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.disable(logging.WARNING)
    is_main = threading.current_thread() is threading.main_thread()
    earlier = signal.signal(signal.SIGTERM, _terminate) if is_main else None
    try:
        # PyMC draws its progress bar on standard output, which is kept for the table.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            if arguments.command == "app":
                return _serve(arguments.port, not arguments.no_browser, arguments.stdout)
            # Only the commands that sample pay for importing PyMC.
            from pymc_fssm.cli import tables

            if arguments.command in ("read", "lags"):
                return getattr(tables, arguments.command)(arguments)
            series = tables.load_input(arguments)
            with locked(arguments.out) if arguments.out else nullcontext():
                from pymc_fssm.cli.compiling import compiling

                with compiling(arguments, series[0]) as arguments.wait_for_compiler:
                    from pymc_fssm.cli import jobs

                    return getattr(jobs, arguments.command)(arguments, *series)
    except BrokenPipeError:  # as when piped into head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError) as error:
        print(f"pymc-fssm: {in_flags(str(error))}", file=sys.stderr)
        return 2
    except MemoryError:
        print(
            "pymc-fssm: out of memory. Use fewer --draws, or a shorter --forecast.", file=sys.stderr
        )
        return 2
    except KeyboardInterrupt:
        print("pymc-fssm: interrupted. Files that were finished are kept.", file=sys.stderr)
        return 130
    finally:
        logging.disable(logging.NOTSET)
        if earlier is not None:
            signal.signal(signal.SIGTERM, earlier)
