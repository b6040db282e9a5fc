"""Try the options that may settle a refusal, and print only those with which the file is read."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from pymc_fssm.data.errors import DataError
from pymc_fssm.reading.doubts import CellError, Doubt, Offer
from pymc_fssm.reading.options import ReadOptions, as_flags

# Reads the file with some options, and says in a few words what it found, or raises.
Attempt = Callable[[ReadOptions], str]
Cost = Callable[[ReadOptions], int]  # the cells that such an attempt has to look at
OtherParts = Callable[[ReadOptions], Iterable[Offer]]

# Assumed: enough for a sheet, a block in it and a repeated year, and short enough to be read.
_MOST_STEPS = 4
_MOST_PRINTED = 24
_MOST_ENDINGS = 3  # of the ways to go on from one offer
_ON_ONE_LINE = 3
# Assumed: trying takes some seconds, and makes from 8 to 200 attempts, by the sheet's size.
_CELLS_TO_TRY = 4_000_000
_LEAST_COST = _CELLS_TO_TRY // 200
_MOST_COST = _CELLS_TO_TRY // 8
LAST_RESORT = (
    "No option that was tried reads it. A recipe, which names the cells, reads any table: see "
    "--recipe, and the manual's page on recipes."
)


class _Path(NamedTuple):
    """The options so far, and the offers by which the user's became those."""

    options: ReadOptions
    offered: Mapping[str, Any] = {}
    readings: tuple[str, ...] = ()
    steps: int = 0

    def then(self, offer: Offer) -> "_Path":
        offered = {**self.offered, **offer.options}
        for name in ("where", "by"):
            if name in self.offered and name in offer.options:
                offered[name] = list(dict.fromkeys([*self.offered[name], *offer.options[name]]))
        readings = tuple(dict.fromkeys(filter(None, [*self.readings, offer.reading])))
        return _Path(self.options.plus(offer.options), offered, readings, self.steps + 1)

    def allows(self, offer: Offer) -> bool:
        """Say whether an offer adds to the earlier ones, and neither undoes nor empties them."""
        if (self.offered.keys() & offer.options.keys()) - {"where"}:
            return False
        picks_a_part = offer.options.keys() & {"cell_range", "columns"}
        return not ("by" in self.offered and picks_a_part)

    def way(self, outcome: str) -> Offer:
        words = f"{', '.join(self.readings)} with {as_flags(self.offered)} ({outcome})"
        return Offer(words.strip(), self.offered)


class Advised(DataError):
    """A refusal, with the `ways` in which the file can be read."""

    def __init__(self, problem: str, ways: Sequence[Offer] = ()) -> None:
        readings = [way.reading for way in ways]
        if len(readings) > _ON_ONE_LINE:
            super().__init__("\n    ".join([f"{problem} Read one of these:", *readings]))
        else:
            super().__init__(f"{problem} Read {'; or '.join(readings)}." if ways else problem)
        self.problem = problem
        self.ways = ways


class Adviser:
    """Follows offers, and the offers of the refusals that they meet, within a budget."""

    def __init__(
        self,
        attempt: Attempt,
        other_parts: OtherParts,
        cost: Cost,
        has_by: bool,
        last_resort: str = LAST_RESORT,
    ) -> None:
        self.attempt = attempt
        self.other_parts = other_parts  # offers the sheet's tables, if nothing else helps
        self.cost = cost
        self.budget = _CELLS_TO_TRY
        self.has_by = has_by  # whether the command takes --by
        self.last_resort = last_resort  # what to say if nothing works

    def advise(self, error: DataError, options: ReadOptions) -> DataError:
        """Return the refusal with the advice that works."""
        found = self._follow(error, _Path(options), _MOST_PRINTED)
        if not found:
            ending = self.last_resort if isinstance(error, Doubt) else ""
            return DataError(f"{error} {ending}".strip())
        return Advised(str(error), found)

    def _follow(self, error: DataError, path: _Path, most: int) -> list[Offer]:
        """List up to `most` ways on from a refusal that end in a reading."""
        if path.steps == _MOST_STEPS or self.budget <= 0:
            return []
        found = self._try_each(getattr(error, "offers", []), path, most)
        is_whole_sheet = path.offered.keys() <= {"sheet"} and path.options.cell_range is None
        if not found and is_whole_sheet and not isinstance(error, CellError):
            found = self._try_each(self.other_parts(path.options), path, most)
        return found

    def _try_each(self, offers: Iterable[Offer], path: _Path, most: int) -> list[Offer]:
        """Try all offers before following any further, so that the budget reaches many."""
        found: dict[int, list[Offer]] = {}
        refused: list[tuple[int, DataError, _Path]] = []
        reserve = self.budget // 2
        for number, offer in enumerate(filter(path.allows, offers)):
            is_by = "by" in offer.options
            is_wanted = self.has_by if is_by else len(found) < most
            if not is_wanted or self.budget <= (reserve if refused and not found else 0):
                continue
            following = path.then(offer)
            self.budget -= min(max(self.cost(following.options), _LEAST_COST), _MOST_COST)
            try:
                found[number] = [following.way(self.attempt(following.options))]
            except DataError as error:
                refused.append((number, error, following))
        for number, refusal, following in refused:
            room = most - sum(map(len, found.values()))
            if room > 0:
                share = max(_MOST_ENDINGS, most // len(refused) // 2)
                found[number] = self._follow(refusal, following, min(room, share))
        return [way for number in sorted(found) for way in found[number]]
