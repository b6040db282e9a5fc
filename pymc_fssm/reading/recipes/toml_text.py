"""Write a recipe as TOML, with comments for whoever edits it."""

import json
import re
from collections.abc import Mapping
from typing import Any

from pymc_fssm.reading.addresses import CELL, ROW
from pymc_fssm.reading.recipes.groups import OF_BRACKETS, OF_POINTS

_OPENING = """\
# How pymc-fssm reads this table. Use it with: pymc-fssm read FILE --recipe THIS_FILE
# Columns are letters and rows are numbers, as in a spreadsheet. "8:" runs from row 8 to the end."""
_KINDS = {
    "shares": "each group's share of income, in percent or as a fraction",
    "cumulative": "the share of income below each point",
    "means": "each group's mean income",
    "totals": "each group's total income",
    "brackets": "the people in each bracket of income",
    "quantiles": "the income at each percentile",
    "bracket_means": "the mean income in each bracket",
    "bracket_totals": "the total income in each bracket",
    "margins": "the 90% margins of error of the brackets' counts",
    "standard_errors": "the standard errors of the shares",
    "mean": "the whole population's mean income",
    "median": "the whole population's median income",
    "column": "a further figure for each period",
}
_COMMENTS = {
    "duplicates": "which to keep of a repeated period",
    "merge_bottom": "so many bottom groups are taken as one",
    "leave_out": "series that are not read",
    "unused": "other numbers, which are not warned of",
    "by": "A series for each value in these columns.",
    "expect": "What these cells must hold, or the file is refused. A * stands for any text.",
    "series": "the block is for these series alone",
    "rows": "of the values",
    "columns": "of the values",
    "periods": "where each value's period stands",
    "period": "of all the values; change it for another year's file",
    "headings": "the rows of the headings",
    "fill_down": "an empty cell here repeats the one above",
    "skip": "rows or periods with these labels are left out",
    "money_unit": "money is multiplied by this",
    "lower": "where each group's lower limit stands",
    "upper": "where each group's upper limit stands",
    "sizes": "where each group's size stands, poorest first",
    "labels": "where each value's label stands",
    "where": "Only the values that have this text in these places. A * stands for any text.",
}


def _value(value: Any) -> str:
    # JSON's strings, numbers and lists are TOML's too, but for one control character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _line(key: str, value: Any, comment: str = "") -> str:
    name = key if re.fullmatch(r"[A-Za-z0-9_]+", key) else _value(key)
    remark = "  # " + re.sub(r"[\x00-\x1f\x7f]", " ", comment) if comment else ""
    return f"{name} = {_value(value)}{remark}"


def _groups_comment(block: Mapping[str, Any]) -> str:
    keys = "label" if "labels" in block else "column"
    if keys == "column" and all(map(ROW.fullmatch, block["groups"])):
        keys = "row"
    if block["kind"] in OF_BRACKETS:
        return f'Each {keys}\'s bracket: "under 50", "50 to 90", "90 and over" or "no income".'
    if block["kind"] in OF_POINTS:
        return f'The part of the population below each {keys}, like "20%".'
    return f'Each {keys}\'s part of the population, counted from the poorest, like "0-20%".'


def _lines(table: Mapping[str, Any], prefix: str, labels: Mapping[str, str]) -> list[str]:
    """Write a table's plain keys, and then its own tables, as TOML requires."""
    lines = []
    for key, value in table.items():
        if not isinstance(value, Mapping):
            comment = _KINDS[value] if key == "kind" else _COMMENTS.get(key, "")
            lines.append(_line(key, value, comment))
    for key, value in table.items():
        if isinstance(value, Mapping):
            comment = _groups_comment(table) if key == "groups" else _COMMENTS[key]
            lines += ["", f"# {comment}", f"[{prefix}{key}]"]
            is_by_place = key == "groups" and "labels" not in table
            for name, item in value.items():
                lines.append(_line(name, item, labels.get(name, "") if is_by_place else ""))
    return lines


def as_toml(recipe: Mapping[str, Any]) -> str:
    """Write a recipe that `Recipe.to_dict` made."""
    labels: dict[str, str] = {}  # by column and by row
    for cell, text in recipe.get("expect", {}).items():
        if match := CELL.fullmatch(cell):
            labels |= dict.fromkeys(match.groups(), text)
    top = {key: value for key, value in recipe.items() if key not in ("figures", "expect")}
    lines = [_OPENING, "", *_lines(top, "", {})]
    for block in recipe["figures"]:
        lines += ["", "[[figures]]", *_lines(block, "figures.", labels)]
    if "expect" in recipe:
        lines += _lines({"expect": recipe["expect"]}, "", {})
    return "\n".join(lines) + "\n"
