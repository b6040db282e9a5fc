"""Bring the description in an older result up to today's format."""

from pymc_fssm.arrays import Json


def migrate_description(description: Json, version: int) -> Json:
    """Return the description of a result of format `version` as the newest format has it."""
    # Formats 2 and 3 differ only in their constants.
    return _from_format_1(description) if version == 1 else description


def _from_format_1(old: Json) -> Json:
    """Format 1 kept the basis and the stand-ins beside the options, and had no completed curves."""
    new = {key: value for key, value in old.items() if key not in ("basis", "given")}
    new["model"] = "fssm" if old["model"] == "shape" else old["model"]
    new["options"] = old["options"] | dict.fromkeys(old.get("given", ()), True)
    new["settled"] = {"chosen_basis": old["basis"]} if "basis" in old else {}
    if new["model"] == "fssm":
        new["settled"] |= {"chosen_priors": old["options"]["priors"], "completed": False}
    return new | {"coarser": None, "noisy": False, "amounts": None, "implied": None, "time": None}
