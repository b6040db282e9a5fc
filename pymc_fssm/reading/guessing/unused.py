"""Say what a series' recipe leaves out, and warn where that is a mean, a limit or a bracket."""

from collections.abc import Callable, Iterator, Sequence

from pymc_fssm.data.errors import listed
from pymc_fssm.reading.doubts import WARNING
from pymc_fssm.reading.guessing import words
from pymc_fssm.reading.guessing.accounts import REASONS, SUBTOTAL
from pymc_fssm.reading.guessing.beside import Beside
from pymc_fssm.reading.guessing.best_set import are_thresholds, columns_option
from pymc_fssm.reading.guessing.group_sets import GroupSet
from pymc_fssm.reading.guessing.spots import Spot
from pymc_fssm.reading.options import as_flags

Trial = Callable[[tuple[str, ...]], bool]  # whether --columns reads groups and thresholds

_BY_RECIPE = "A recipe can read them too."


def _has_mean(beside: Beside) -> bool:
    kinds = {part.kind for part in [beside.main, *beside.all_parts]}
    return bool(kinds & {"mean", "means", "bracket_means", "bracket_totals"})


def _overall_figures(beside: Beside) -> Iterator[str]:
    layout = beside.spots.layout
    main = beside.main.kind
    for kind in ("mean", "median"):
        lines = [line for line in beside.spots.near_lines(kind) if line not in beside.used_lines]
        is_in_use = any(part.kind == kind for part in beside.all_parts)
        is_implied = kind == "mean" and main == "means" and bool(beside.options.columns)
        if not lines or is_in_use or is_implied:
            continue
        flags = as_flags({kind: layout.lines[lines[0]].address})
        if kind == "median" and not _has_mean(beside) and main not in ("brackets", "quantiles"):
            flags += " and --mean"
        names = listed(map(layout.describe, lines), 4)
        yield f"The {kind} in {names} is not used. If it is of the same income, add {flags}."


def _is_income(spot: Spot) -> bool:
    """Say whether figures beside the brackets are their income, or their share of it."""
    speaks_of_money = words.MONEY.search(spot.name) or words.AMOUNT.search(spot.name)
    return spot.role in ("", "share") and bool(speaks_of_money)


def _siblings(beside: Beside) -> Iterator[str]:
    lacks_mean = not _has_mean(beside)
    names = []
    for spot in beside.siblings:
        gives_mean = spot.role == "mean" or (beside.main.kind == "brackets" and _is_income(spot))
        is_used = (
            spot.measure in beside.used_measures - {None} or spot.lines[0] in beside.used_lines
        )
        if not is_used and (spot.role in ("median", "limit") or (lacks_mean and gives_mean)):
            names.append(spot.name)
    if names:
        yield f"The figures in {listed(names)} are not used. {_BY_RECIPE}"


def _thresholds(beside: Beside, others: Sequence[GroupSet], reads_both: Trial) -> Iterator[str]:
    layout = beside.spots.layout
    choice = beside.spots.choice
    sets = [groups for groups in others if are_thresholds(layout, groups)]
    lines = [line for groups in sets for line in groups.members if line in choice.aside]
    lines += choice.lines_with("limit")
    lines = [line for line in lines if line not in beside.used_lines]
    if not lines:
        return
    cure = _BY_RECIPE
    if len(sets) == 1 and beside.main.kind != "quantiles":
        both = columns_option(layout, [*beside.main.lines, *sets[0].members])
        if reads_both(tuple(both)):
            cure = f"If they are of the same income, name both with {as_flags({'columns': both})}."
    yield f"The thresholds in {listed(map(layout.describe, lines), 4)} are not used. {cure}"


def _groups(beside: Beside, others: Sequence[GroupSet]) -> Iterator[str]:
    """Warn of the shares or the means that stand beside the thresholds that are read."""
    layout = beside.spots.layout
    whole = [own for own in others if own.fineness and not are_thresholds(layout, own)]
    if beside.main.kind == "quantiles" and whole:
        names = listed(map(layout.describe, whole[0].members), 3)
        yield f"The groups in {names} are not used, since the thresholds alone were asked for."


def _are_nested(groups: GroupSet) -> bool:
    """Say whether most brackets share an end, as the cumulative counts of a tax table do."""
    return any(2 * len(set(ends)) <= len(ends) for ends in zip(*groups.placed, strict=True))


def _brackets(beside: Beside, others: Sequence[GroupSet]) -> Iterator[str]:
    for groups in others:
        if groups.kind != "brackets" or groups.members[0] in beside.used_lines:
            continue
        names = listed(map(beside.spots.layout.describe, groups.members), 3)
        if beside.main.kind != "brackets" and groups.is_chain:
            yield f"The brackets in {names} are not used; --kind brackets asks for them instead."
            return
        is_finer = len(groups.members) > len(beside.main.lines) and not _are_nested(groups)
        if beside.main.kind == "brackets" and is_finer:
            yield f"The finer brackets in {names} do not meet, and are not used."
            return


def _left_out(beside: Beside) -> Iterator[str]:
    spots = beside.spots
    reasons: dict[str, list[str]] = {}
    for line, reason in spots.choice.aside.items():
        if line not in beside.used_lines:
            reasons.setdefault(reason, []).append(spots.layout.describe(line))
    for column in () if spots.layout.is_wide else spots.numbers.numeric_columns:
        if column not in beside.used_measures:
            name = f"column {spots.sheet.address(column)} {spots.sheet.name(column)!r}"
            reasons.setdefault("not the values", []).append(name)
    if reasons:
        parts = [f"{listed(names, 12)} ({reason})" for reason, names in reasons.items()]
        yield f"Not read as groups: {'; '.join(parts)}."


def notes_on_unused(beside: Beside, sets: Sequence[GroupSet], reads_both: Trial) -> list[str]:
    """List the lines and columns of numbers that were not read, and why. `sets` are the file's."""
    warnings = [*_overall_figures(beside), *_siblings(beside)]
    if not beside.options.columns:
        aside = beside.spots.choice.aside
        others = [groups for groups in sets if groups.members[0] in aside]
        others = [groups for groups in others if aside[groups.members[0]] != SUBTOTAL]
        others = [groups for groups in others if aside[groups.members[0]] != REASONS["error"]]
        warnings += _thresholds(beside, others, reads_both)
        warnings += _groups(beside, others)
        warnings += _brackets(beside, others)
    return [*_left_out(beside), *(WARNING + text for text in warnings)]
