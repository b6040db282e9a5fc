"""A file with the recipe that is being made for it, and what that recipe reads so far."""

import tomllib
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

from pymc_fssm.data.errors import DataError, series_label
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.reading.addresses import ROW, letter, parse_cell, parse_range, position, row_name
from pymc_fssm.reading.advice import LAST_RESORT, Advised
from pymc_fssm.reading.cells import is_value
from pymc_fssm.reading.doubts import WARNING, Offer
from pymc_fssm.reading.files import quietly, read_opened
from pymc_fssm.reading.grid import File, Grid
from pymc_fssm.reading.marking import marks
from pymc_fssm.reading.marking.layout import Cells, equal_groups, has_values
from pymc_fssm.reading.marking.roles import Roles
from pymc_fssm.reading.options import ReadOptions, as_flags
from pymc_fssm.reading.overruling import overrule, with_settings
from pymc_fssm.reading.recipes.figures import IN_MONEY, Source
from pymc_fssm.reading.recipes.interpreter import (
    check_fit_to_sheet,
    interpret,
    series_keys,
    with_remarks,
)
from pymc_fssm.reading.recipes.parsing import load_recipe
from pymc_fssm.reading.recipes.recipe import MAIN_KINDS, Block, Recipe
from pymc_fssm.reading.recipes.selection import Selector
from pymc_fssm.reading.recipes.surroundings import with_unused
from pymc_fssm.reading.recipes.toml_text import as_toml

_SERIES_READ = 20  # assumed: enough to show that a recipe works, and few enough to be quick
_MOST_LINES = 300  # that are offered as further columns
# The kinds of figure that each setting of a unit bears on. Totals often have one of their own.
_UNITS = {
    "money_unit": {*IN_MONEY, "brackets"} - {"bracket_totals"},
    "totals_unit": {"bracket_totals"},
}
_REPEATED = (
    " If the rows are of several areas or kinds, select a cell in the column that tells them "
    "apart, and mark it as the names of areas or as what to keep."
)
_NOTHING_MARKED = "Select the values of the groups, without their labels, and say what they are."


class Outcome(NamedTuple):
    """What a recipe reads of the first few of `total` series; or its `problem`, and ways on."""

    series: Mapping[Hashable, LorenzData] = {}
    total: int = 0
    failures: tuple[str, ...] = ()
    problem: str = ""
    offers: tuple[Offer, ...] = ()


class Group(NamedTuple):
    """One group of the block of this `number`."""

    number: int
    key: str
    label: str
    meaning: str


@dataclass(frozen=True)
class Draft:
    """Every change makes a new draft, so that an old one undoes it."""

    file: File
    recipe: Recipe
    # Of a guess that nobody has changed: why it was refused, or what it warned of.
    refusal: Outcome = field(default_factory=Outcome)
    doubts: tuple[str, ...] = ()

    @classmethod
    def guessed(cls, file: File, **options: Any) -> "Draft":
        """Guess with these keywords of `read_shares`. Only a file that has no cells raises."""
        try:
            reading = read_opened([file], ReadOptions(**options))
        except DataError as error:
            problem = str(error)
            offers = []
            if isinstance(error, Advised):
                problem = error.problem
                offers = [way._replace(options=options | dict(way.options)) for way in error.ways]
            problem = problem.replace(LAST_RESORT, _NOTHING_MARKED)  # marks write the recipe
            refusal = Outcome(problem=problem, offers=tuple(offers))
            sheet = options.get("sheet") or next(iter(file.filled_sheets()), None)
            file.grid(sheet)
            return cls(file, Recipe(marks.BLANK, sheet), refusal)
        notes = next(iter(reading.series.values())).notes
        doubts = tuple(note for note in notes if note.startswith(WARNING))
        return cls(file, load_recipe(reading.recipe), doubts=doubts)

    @property
    def grid(self) -> Grid:
        """The sheet."""
        return self.file.grid(self.recipe.sheet, self.recipe.encoding)

    @cached_property
    def roles(self) -> Roles:
        """What the recipe makes of each cell."""
        return Roles(self.recipe, self.grid)

    @property
    def toml(self) -> str:
        """The recipe's file."""
        return as_toml(self.recipe.to_dict())

    @property
    def settings(self) -> dict[str, str]:
        """What the recipe says that no cell shows."""
        found = {
            "duplicates": self.recipe.duplicates or "",
            "decimal": self.recipe.decimal or "",
            "period": marks.main_block(self.recipe).period,
        }
        for name, kinds in _UNITS.items():
            units = (block.money_unit for block in self.recipe.figures if block.kind in kinds)
            found[name] = f"{next(units, 1):.0f}"
        return found

    # What it reads.

    @cached_property
    def outcome(self) -> Outcome:
        """Read the first few series."""
        if self.refusal.problem:
            return self.refusal
        if not has_values(marks.main_block(self.recipe)):
            return Outcome(problem=_NOTHING_MARKED)
        if unnamed := [group.label for group in self.groups if not group.meaning]:
            return Outcome(problem=f"Under Groups, say who is in {unnamed[0]!r}, or drop it.")
        try:
            with quietly():
                return self._read()
        except DataError as error:
            ways = getattr(error, "offers", ())
            offers = (o._replace(reading=f"{o.reading} with {as_flags(o.options)}") for o in ways)
            hint = _REPEATED if any("duplicates" in way.options for way in ways) else ""
            return Outcome(problem=f"{error}{hint}", offers=tuple(offers))

    def _read(self) -> Outcome:
        source = Source(Selector(self.grid), load_recipe(self.recipe.to_dict()))
        remarks = [*check_fit_to_sheet(source), *self.doubts]
        keys = series_keys(source)
        series = {}
        errors = {}
        for key in keys[:_SERIES_READ]:
            try:
                series[key] = with_remarks(interpret([source], key), remarks)
            except DataError as error:
                errors[key] = error
        if not series:
            raise next(iter(errors.values()), DataError("The recipe finds no rows with values."))
        failures = (f"{series_label(key)} is left out: {error}" for key, error in errors.items())
        return Outcome(series, len(keys), tuple(failures))

    @cached_property
    def groups(self) -> list[Group]:
        """The groups of the main figures that the recipe lists."""
        labels: dict[str, str] = {}
        for cell, _ in self.recipe.expect:
            row, column = parse_cell(cell)
            labels |= dict.fromkeys([row_name(row), letter(column)], self.grid.cell(row, column))

        def label(block: Block, key: str) -> str:
            place = f"{'Row' if block.groups_are_rows else 'Column'} {key}"
            return key if block.labels else ": ".join(filter(None, [place, labels.get(key)]))

        return [
            Group(number, key, label(block, key), meaning)
            for number, block in enumerate(self.recipe.figures)
            if block.kind in MAIN_KINDS and not block.series
            for key, meaning in block.groups
        ]

    def further_lines(self) -> dict[str, str]:
        """Label the columns, or the rows, whose numbers may be prices, growth or sizes."""
        main = marks.main_block(self.recipe)
        if not has_values(main):
            return {}
        grid = self.grid
        rows, columns = Cells.of(main, grid)
        found = {}
        if ROW.fullmatch(main.periods):
            for row in range(position(main.periods) + 1, len(grid.rows))[:_MOST_LINES]:
                if row not in rows and any(is_value(grid.cell(row, c)) for c in columns):
                    found[row_name(row)] = (
                        f"Row {row_name(row)}: {next(filter(None, grid.rows[row]))}"
                    )
            return found
        for column in range(grid.width)[:_MOST_LINES]:
            is_free = column not in columns and letter(column) != main.periods
            if is_free and any(is_value(grid.cell(row, column)) for row in rows[:_MOST_LINES]):
                above = (grid.cell(row, column) for row in reversed(range(rows[0])))
                found[letter(column)] = f"Column {letter(column)}: {next(filter(None, above), '')}"
        return found

    # Changes.

    def _changed(self, recipe: Recipe) -> "Draft":
        """Return the draft of a `recipe`, whose user has seen which numbers it leaves out."""
        draft = Draft(self.file, recipe)
        if draft.outcome.problem:
            return draft
        with quietly():
            return Draft(self.file, with_unused(Source(Selector(draft.grid), recipe)))

    def marked(self, cells: str, role: str, is_added: bool = False) -> "Draft":
        """Give a role to `cells` such as "B2:F9". Values that are added keep the earlier ones."""
        corners = cells if ":" in cells else f"{cells}:{cells}"
        try:
            selected = Cells(*parse_range(corners, len(self.grid.rows), self.grid.width))
        except DataError:
            raise DataError(
                f"{cells!r} names no cells of this sheet. Write it like B2:F9."
            ) from None
        change = marks.add_values if is_added else marks.mark
        return self._changed(change(self.recipe, self.grid, selected, role))

    def with_group(self, group: Group, meaning: str | None) -> "Draft":
        """Say what a group is, as a recipe writes it; None drops it."""
        return self._changed(marks.name_groups(self.recipe, group.number, {group.key: meaning}))

    def with_equal_groups(self) -> "Draft":
        """Take the groups to be of one size, with the poorest first."""
        recipe = self.recipe
        for number in {group.number for group in self.groups}:
            block = recipe.figures[number]
            if block.kind == "brackets":
                raise DataError('Brackets have limits in money. Write each, like "50 to 90".')
            meanings = equal_groups(len(block.groups), block.kind)
            named = dict(zip(dict(block.groups), meanings, strict=True))
            recipe = marks.name_groups(recipe, number, named)
        return self._changed(recipe)

    def with_setting(self, name: str, value: str) -> "Draft":
        """Change one of the `settings`. No `value` is the default."""
        if name in ("duplicates", "decimal"):
            options: dict[str, Any] = {name: value or None}
            ReadOptions(**options)
            return self._changed(replace(self.recipe, **options))
        blocks = self.recipe.figures
        if name == "period":
            blocks = tuple(
                replace(b, period=value, periods="" if value else b.periods) for b in blocks
            )
        elif name in _UNITS and value.isdecimal() and int(value):
            blocks = tuple(
                replace(b, money_unit=int(value)) if b.kind in _UNITS[name] else b for b in blocks
            )
        else:
            raise DataError(f"{value!r} is no choice for {name!r}.")
        return self._changed(replace(self.recipe, figures=blocks))

    def with_offer(self, offer: Offer) -> "Draft":
        """Follow one of the outcome's offers."""
        if self.refusal.problem:
            return Draft.guessed(self.file, **offer.options)
        options = ReadOptions(**offer.options)
        return self._changed(overrule(with_settings(self.recipe, options), options, self.grid))

    def with_toml(self, text: str) -> "Draft":
        """Replace the recipe by the one that a user wrote."""
        try:
            recipe = load_recipe(tomllib.loads(text))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise DataError(
                f"The recipe is not valid TOML ({error}). Put text in quotes."
            ) from None
        self.file.grid(recipe.sheet, recipe.encoding)
        return Draft(self.file, recipe)

    def cleared(self) -> "Draft":
        """Take all marks off the sheet."""
        return Draft(self.file, Recipe(marks.BLANK, self.recipe.sheet, self.recipe.encoding))
