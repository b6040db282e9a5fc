"""The command line's arguments."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path

from pymc_fssm import __version__
from pymc_fssm.data.errors import MOST_PERIODS
from pymc_fssm.models.registry import MODELS, command_names
from pymc_fssm.reading.options import CHOICES

_FILE = "a text file, a workbook, or a Stata or Parquet file"
_KEYWORDS = (
    "draws|tune|chains|sampler|basis|dynamics|target_accept|reloo|merge_bottom|heavy_tails|"
    "covariates|leave_future_out|sample_size|seasons|method"
)
_PHRASES = {
    "as population": "with --population",
    "Use NaN if it is unknown": "Leave the cell empty if it is unknown",
    "Use NaN for no data": "Leave the cells empty for no data",
    "set the cell to NaN": "leave the cell empty",
    "; noisy curves can go to fssm_lorenz(values, x) as they are": " with --merge-bottom",
    "Give the mean.": "Give it with --mean.",
    "Give its table the mean.": "Give the mean with --mean.",
    "sample_size is": "--sample-size is",
    "heavy_tails": "--heavy-tails",
    "max_lag": "--max-lag",
}


def _whole(least: int, most: int = 2**63) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not text.isdecimal() or not least <= int(text) <= most:
            limit = f"from {least}" + f" to {most:,}" * (most < 2**63)
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number {limit}")
        return int(text)

    return parse


def _draws(text: str) -> int | str:
    return text if text == "auto" else _whole(1)(text)


def in_flags(message: str) -> str:
    """Reword the library's advice, such as draws=4000, for the command line."""

    def flag(match: re.Match[str]) -> str:
        value = match[2].strip("'\"")
        return f"--{match[1].replace('_', '-')}" + ("" if value in ("", "True") else f" {value}")

    message = re.sub(
        rf"(?<!--where )(?<!--where ')(?<!has )\b({_KEYWORDS})=('\w+'|\"\w+\"|\w*)", flag, message
    )
    for phrase, reworded in _PHRASES.items():
        message = message.replace(phrase, reworded)
    return message


def _wholes(text: str) -> list[int]:
    first, _, last = text.partition(":")
    whole = _whole(0, MOST_PERIODS)
    return list(range(whole(first), whole(last) + 1)) if last else list(map(whole, text.split(",")))


def _add_table_options(parser: argparse.ArgumentParser) -> "argparse._ArgumentGroup":
    group = parser.add_argument_group(
        "table options", "Needed only where the file is ambiguous. COL is a header or a letter."
    )
    add = group.add_argument
    add("--sheet", help="the workbook's sheet, by name or number")
    add(
        "--range",
        dest="cell_range",
        metavar="A5:K40",
        help="read only these cells, with the header and the periods",
    )
    add("--time", metavar="COL", help="the column of periods")
    add("--where", metavar="COL=VALUE", action="append", help="keep only these rows; repeatable")
    add(
        "--duplicates",
        choices=CHOICES["duplicates"],
        help="which to keep of a repeated period, in the file's order",
    )
    add("--decimal", choices=CHOICES["decimal"], metavar="MARK", help="the decimal mark, . or ,")
    add("--dates", choices=CHOICES["dates"], help="the order of day and month")
    add("--encoding", help="such as cp1252 or cp932")
    return group


def _add_shares(parser: argparse.ArgumentParser, by: bool = True) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        type=Path,
        help=f"{_FILE}; several of one layout are read as several periods",
    )
    add = _add_table_options(parser).add_argument
    add("--recipe", metavar="FILE", type=Path, help="read the cells that this TOML file names")
    add("--save-recipe", metavar="FILE", type=Path, help="write the recipe that was used")
    add("--period", metavar="2019", help="of a table that has one; with several files, a list")
    add(
        "--columns",
        metavar="COLS",
        help="the groups: names, or a range such as H:L (row numbers if years run across)",
    )
    add("--group", metavar="COL", help="long tables: the column of group labels")
    add("--value", metavar="COL", help="long tables: the column of values")
    if by:
        add("--by", metavar="COL[,COL]", help="a series for each value of these columns")
    add("--kind", choices=CHOICES["kind"], help="what the values are")
    add("--limits", metavar="INCOMES", help="the incomes between brackets, such as 10000,25000")
    add("--percentiles", metavar="10,50,90", help="where the columns' thresholds lie")
    add("--bracket-means", metavar="COL", help="each bracket's mean income, beside its count")
    add("--bracket-totals", metavar="COL", help="each bracket's total income, beside its count")
    add("--margins", metavar="COLS", help="the 90%% margins of error of the brackets' counts")
    add("--money-unit", metavar="1000", type=float, help="the amounts are in this unit")
    add("--mean", metavar="COL", help="the whole population's mean income")
    add("--median", metavar="COL", help="the whole population's median income")
    add("--prices", metavar="COL|FILE", help="a price index; money is put in the last period's")
    add("--population", metavar="SIZES", help="the groups' sizes, poorest first, such as 50,40,9,1")
    add(
        "--merge-bottom",
        metavar="N",
        type=_whole(1),
        default=1,
        help="treat the N bottom groups as one",
    )


def _add_sampling(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("sampling").add_argument
    add("--seed", type=_whole(0), help="for a repeatable run; by default one is drawn and reported")
    add(
        "--draws",
        type=_draws,
        default="auto",
        help="per chain; by default auto, which samples until the fit has converged",
    )
    add("--tune", type=_whole(0), help="warm-up draws per chain")
    add("--target-accept", type=float, metavar="RATE", help="for models that NUTS samples")
    add("--chains", type=_whole(1, 64), default=4, help="default 4")
    add("--cores", type=_whole(1, 1024), help="how many processor cores to use")
    add("--quiet", action="store_true", help="no progress bars")


def _add_model(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("model options").add_argument
    add(
        "--basis",
        help="auto (default), or one of the paper's: set1, set2, set3, oracle, misspecified",
    )
    add("--priors", choices=["paper"], help="the papers' priors in place of the defaults")
    add(
        "--sampler",
        choices=["auto", "gibbs", "nuts"],
        help="the joint sampler, the paper's, or NUTS",
    )
    add(
        "--dynamics",
        choices=["ar1", "random_walk", "var", "separate"],
        help="var: fssm only; separate: dirichlet only",
    )
    add(
        "--seasons",
        nargs="?",
        const=True,
        type=_whole(2),
        metavar="N",
        help="add a seasonal pattern, of N periods if the labels do not say",
    )
    add("--covariates", metavar="COLS", help="columns of the file to regress the states on")
    add(
        "--breaks",
        metavar="PERIODS",
        help="the first period after each known break, such as 1993,2013",
    )
    add(
        "--heavy-tails",
        nargs="?",
        const=True,
        type=float,
        metavar="DF",
        help="allow jumps at unknown dates",
    )
    add(
        "--sample-size",
        metavar="N|COL",
        help="households surveyed: estimate the population, and not each sample",
    )
    add(
        "--standard-errors",
        metavar="COLS",
        help="the block with the shares' standard errors, in place of --sample-size",
    )
    add(
        "--growth-index",
        metavar="COL|FILE",
        help="real GDP or consumption per head, which guides incomes in gaps and forecasts",
    )
    add(
        "--family",
        help="dirichlet: singh_maddala (default), lognormal, dagum, kakwani, ortega or rasche",
    )


def build_parser() -> argparse.ArgumentParser:
    """Return the parser for all commands."""
    parser = argparse.ArgumentParser(
        prog="pymc-fssm",
        description="Follow inequality through time from published income shares.",
        epilog="Tables go to standard output, notes to standard error. Start with: pymc-fssm demo",
    )
    parser.add_argument("--version", action="version", version=f"pymc-fssm {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    def command(name: str, text: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=text, description=text, epilog=f"Example: pymc-fssm {name} {example}"
        )

    demo = command(
        "demo",
        "fit the average incomes of 48 US states, and show the exact Gini beside the estimate",
        "--out demo",
    )
    demo.add_argument(
        "--out", metavar="DIR", type=Path, help="also write measures.csv, fit.nc and report.html"
    )
    _add_sampling(demo)
    demo.set_defaults(seed=1)

    _add_shares(
        command(
            "read",
            "print the table as understood: periods and cumulative shares",
            "table.xlsx --columns H:M --save-recipe table.toml",
        )
    )

    fit = command(
        "fit",
        "fit a table; write measures.csv, fit.nc and report.html",
        "shares.csv --out results --forecast 5",
    )
    fit.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="the folder to write to"
    )
    fit.add_argument(
        "--combine",
        metavar="COL",
        help="with --by: also report the union, weighted by this column of population sizes",
    )
    fit.add_argument(
        "--poverty-line",
        metavar="3,4.2",
        help="report poverty at these lines, in the table's money",
    )
    fit.add_argument("--measures", metavar="top_1,watts_3", help="further measures to report")
    fit.add_argument("--excel", action="store_true", help="also write measures.xlsx")
    fit.add_argument(
        "--overview-only",
        action="store_true",
        help="with --by: write no report and no fit.nc for each series, and of the usual measures "
        "only the Gini",
    )
    fit.add_argument("--model", choices=command_names(), default="fssm", help="default fssm")
    fit.add_argument(
        "--forecast",
        metavar="N",
        type=_whole(0, MOST_PERIODS),
        default=0,
        help=f"periods to forecast, at most {MOST_PERIODS:,}; fewer with many draws",
    )

    compare = command(
        "compare",
        "fit several models; write compare.csv and report.html",
        "shares.csv --out results --models fssm dlm",
    )
    compare.add_argument(
        "--out", metavar="DIR", type=Path, required=True, help="the folder to write to"
    )
    compare.add_argument(
        "--models",
        nargs="+",
        default=list(MODELS),
        help=f"from {', '.join(command_names())}; by default {', '.join(MODELS)}",
    )
    compare.add_argument(
        "--reloo",
        action="store_true",
        help="refit without each period whose Pareto k exceeds 0.7",
    )
    compare.add_argument(
        "--leave-future-out",
        metavar="N",
        type=_whole(0),
        default=0,
        help="also score forecasts of the last N periods, by refitting",
    )
    for sub in (fit, compare):
        _add_shares(sub, by=sub is fit)
        _add_model(sub)
        _add_sampling(sub)

    app = command("app", "open a page on which to read and fit a table", "--port 8000")
    app.add_argument("--port", metavar="N", type=_whole(1, 65535), default=0, help="by default any")
    app.add_argument("--no-browser", action="store_true", help="only print the page's address")

    lags = command(
        "lags",
        "regress y on lags of x, with piecewise monotone coefficients",
        "us.csv --y pce --x gdp --max-lag 7 --sections 2",
    )
    add = lags.add_argument
    add("--y", metavar="COL", required=True, help="the outcome")
    add("--x", metavar="COL", required=True, help="the variable whose lags explain it")
    add(
        "--max-lag",
        metavar="Q",
        type=_wholes,
        required=True,
        help="several (4,8 or 4:8) are cross-validated",
    )
    add(
        "--sections",
        metavar="K",
        type=_wholes,
        required=True,
        help="the most monotone sections; several are cross-validated",
    )
    add(
        "--first",
        choices=["decreasing", "increasing"],
        default="decreasing",
        help="the direction of the first section",
    )
    add(
        "--method",
        choices=["optimal", "paper"],
        default="optimal",
        help="the exact optimum, or the paper's algorithm",
    )
    add("--intercept", action="store_true", help="add a constant")
    add("--controls", metavar="COLS", help="further regressors, without lags")
    add("--plot", metavar="FILE", type=Path, help="save a picture of the coefficients")
    lags.add_argument("file", type=Path, help=_FILE)
    _add_table_options(lags)
    return parser
