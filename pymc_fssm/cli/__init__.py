"""The `pymc-fssm` command: arguments in, files out."""

import logging
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from pymc_fssm.cli.arguments import build_parser


def _show_warning(message: Warning | str, category: type[Warning], filename: str, *_: Any) -> None:
    """Print this package's warnings as plain lines; the libraries' are not the user's concern."""
    if issubclass(category, UserWarning) and f"{os.sep}pymc_fssm{os.sep}" in filename:
        print(f"Warning: {message}", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command; return 0, 1 if only some series succeeded, 2 for bad input, 130 if stopped."""
    words = list(sys.argv[1:] if argv is None else argv)
    arguments = build_parser().parse_args(words)
    arguments.words, arguments.stdout = words, sys.stdout
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")
    logging.disable(logging.WARNING)
    try:
        # PyMC draws its progress bar on standard output, which is kept for the table.
        with warnings.catch_warnings(), redirect_stdout(sys.stderr):
            warnings.showwarning = _show_warning  # type: ignore[assignment]
            # Only the commands that sample pay for importing PyMC.
            from pymc_fssm.cli import tables

            if arguments.command in ("read", "lags"):
                return getattr(tables, arguments.command)(arguments)
            series = tables.load_input(arguments)
            from pymc_fssm.cli import jobs

            return getattr(jobs, arguments.command)(arguments, *series)
    except BrokenPipeError:  # as when piped into head
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (ValueError, OSError) as error:
        print(f"pymc-fssm: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("pymc-fssm: interrupted. Files that were finished are kept.", file=sys.stderr)
        return 130
    finally:
        logging.disable(logging.NOTSET)
