"""The options that the page offers, as the command's flags and as Python."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, fields

from pymc_fssm.data.errors import DataError

RECIPE = "recipe.toml"
RESULTS = "results"
FROM_FILE = "file"  # of prices or growth, in place of a column's letter or a row's number
INDICES = ("prices", "growth")

_NUMBER = r"\d{1,12}(\.\d{1,9})?"
_LINE = r"[A-Z]{1,3}|\d{1,7}"
# What each choice must look like, and what to say if it does not.
_FORMS = {
    "poverty_lines": (
        rf"{_NUMBER}(, {_NUMBER})*",
        "Write a poverty line as a plain number, like 4.2 or 15000, with no separator of "
        "thousands. Separate several with a comma and a space.",
    ),
    "sample_size": (r"\d{1,12}", "Write the sample size as a whole number, like 5000."),
    "sample_size_column": (r"[A-Z]{1,3}", "Choose a column of sample sizes from the list."),
    "prices": (rf"{_LINE}|{FROM_FILE}", "Choose the prices from the list."),
    "growth": (rf"{_LINE}|{FROM_FILE}", "Choose the growth index from the list."),
    "forecast": (r"\d{1,4}", "Write the length of the forecast as a whole number, like 5."),
    "breaks": (r"[\w ,./-]{1,200}", "Write the periods of the breaks like 1993, 2013."),
    "combine": (_LINE, "Choose the areas' populations from the list."),
    "overview_only": (r"on", "Tick the box for the overview, or do not."),
    "seed": (r"\d{1,9}", "Write the seed as a whole number, like 1."),
}


@dataclass(frozen=True)
class Choices:
    """What the user typed, which is checked only when a fit starts. Empty text is no choice."""

    poverty_lines: str = ""
    sample_size: str = ""
    sample_size_column: str = ""
    prices: str = ""
    growth: str = ""
    forecast: str = ""
    breaks: str = ""
    combine: str = ""
    overview_only: str = ""
    seed: str = "1"

    @classmethod
    def of(cls, form: Mapping[str, object]) -> "Choices":
        """Take the fields of the page's form."""
        return cls(**{field.name: str(form.get(field.name, "")).strip() for field in fields(cls)})

    def check(self, files: Mapping[str, str]) -> None:
        """Refuse what the command could not take, given the uploaded `files` of indices."""
        for name, (pattern, advice) in _FORMS.items():
            text = getattr(self, name)
            if (text or name == "seed") and not re.fullmatch(pattern, text, re.ASCII):
                raise DataError(advice)
        if self.sample_size and self.sample_size_column:
            raise DataError("Give the sample size as a number or as a column, and not as both.")
        for name in INDICES:
            if getattr(self, name) == FROM_FILE and name not in files:
                raise DataError(f"Add the file of {name}, or choose another source for it.")


@dataclass(frozen=True)
class Job:
    """The fit of the file `table`, which has many series or one, with `files` of indices."""

    table: str
    has_areas: bool
    choices: Choices
    files: Mapping[str, str]

    def _index(self, name: str) -> str:
        source = getattr(self.choices, name)
        return self.files[name] if source == FROM_FILE else source

    def words(self) -> list[str]:
        """Return the command's arguments. None of the user's text can be taken for a flag."""
        choices = self.choices
        flags = {
            "poverty-line": choices.poverty_lines.replace(" ", ""),
            "sample-size": choices.sample_size or choices.sample_size_column,
            "prices": self._index("prices"),
            "growth-index": self._index("growth"),
            "forecast": choices.forecast,
            "breaks": choices.breaks,
            "combine": choices.combine if self.has_areas else "",
            "seed": choices.seed,
        }
        table = f"./{self.table}" if self.table.startswith("-") else self.table
        words = ["fit", table, "--recipe", RECIPE, "--out", RESULTS, "--excel"]
        for flag, value in flags.items():
            if value:
                words += [f"--{flag}={value}"] if value.startswith("-") else [f"--{flag}", value]
        if self.has_areas and choices.overview_only:
            words.append("--overview-only")
        return words
