"""Try the options that may settle a refusal, and print only those with which the file is read."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pymc_fssm.data.errors import DataError
from pymc_fssm.reading.doubts import Doubt, Offer
from pymc_fssm.reading.options import ReadOptions, as_flags

# Reads the file with some options, and says in a few words what it found, or raises.
Attempt = Callable[[ReadOptions], str]
OtherParts = Callable[[ReadOptions], Iterable[Offer]]

# Assumed: enough for a sheet, a block in it and a repeated year, and short enough to be read.
_MOST_STEPS = 4
_MOST_PRINTED = 12
_ON_ONE_LINE = 3
_MOST_ENDINGS = 3  # of the ways to go on from one offer
_RECIPE = (
    "No option that was tried reads it. A recipe, which names the cells, reads any table: see "
    "--recipe, and the manual's page on recipes."
)


class Adviser:
    """Follows offers, and the offers of the refusals that they meet, within a budget of tries."""

    def __init__(
        self,
        attempt: Attempt,
        other_parts: OtherParts,
        tries: int,
        has_by: bool,
        last_resort: str = _RECIPE,
    ) -> None:
        self.attempt = attempt
        self.other_parts = other_parts
        self.tries = tries
        self.has_by = has_by  # whether the command takes --by
        self.last_resort = last_resort  # what to say if nothing works
        self._tried: set[str] = set()

    def advise(self, error: DataError, options: ReadOptions) -> DataError:
        """Return the refusal with the advice that works."""
        found = self._follow(error, options, Offer("", {}), 0)
        if not found:
            ending = self.last_resort if isinstance(error, Doubt) else ""
            return DataError(f"{error} {ending}".strip())
        if len(found) <= _ON_ONE_LINE:
            return DataError(f"{error} Read {'; or '.join(found)}.")
        return DataError("\n    ".join([f"{error} Read one of these:", *found[:_MOST_PRINTED]]))

    def _follow(
        self, error: DataError, options: ReadOptions, so_far: Offer, step: int
    ) -> list[str]:
        """List the ways on from a refusal that end in a reading."""
        if step == _MOST_STEPS:
            return []
        found = self._try_each(getattr(error, "offers", []), options, so_far, step)
        if not found and self.tries > 0 and options.cell_range is None:
            found = self._try_each(self.other_parts(options), options, so_far, step)
        return found

    def _try_each(
        self, offers: Iterable[Offer], options: ReadOptions, so_far: Offer, step: int
    ) -> list[str]:
        found: list[str] = []
        for offer in offers:
            is_by = "by" in offer.options
            is_enough = len(found) >= (_MOST_ENDINGS if step else _MOST_PRINTED - 1)
            if is_by and not self.has_by:
                continue
            if (is_enough and (step or not is_by)) or self.tries <= 0:
                continue
            found += self._try(offer, options, so_far, step)
        return found

    def _try(self, offer: Offer, options: ReadOptions, so_far: Offer, step: int) -> list[str]:
        readings = filter(None, [so_far.reading, offer.reading])
        joined = Offer(", ".join(readings), _joined(so_far.options, offer.options))
        flags = as_flags(joined.options)
        if flags in self._tried:
            return []
        self._tried.add(flags)
        self.tries -= 1
        try:
            options = options.plus(offer.options)
            outcome = self.attempt(options)
        except DataError as error:
            return self._follow(error, options, joined, step + 1)
        return [f"{joined.reading or 'it'} with {flags} ({outcome})"]


def _joined(first: Mapping[str, Any], second: Mapping[str, Any]) -> dict[str, Any]:
    joined = {**first, **second}
    for name in ("where", "by"):
        if name in first and name in second:
            joined[name] = list(dict.fromkeys([*first[name], *second[name]]))
    return joined
