"""The one list of models. It names their classes, so that reading it imports no PyMC."""

import pkgutil
from typing import TYPE_CHECKING

from pymc_fssm.checks import require

if TYPE_CHECKING:
    from pymc_fssm.models.specification import Specification

MODELS: dict[str, "str | type[Specification]"] = {
    "fssm": "pymc_fssm.models.fssm:Fssm",
    "mixture": "pymc_fssm.models.mixture:Mixture",
    "argp": "pymc_fssm.models.argp:Argp",
    "dlm": "pymc_fssm.models.dlm:Dlm",
    "dirichlet": "pymc_fssm.models.dirichlet:Dirichlet",
}
# Further names on the command line: a model, and the options that make the variant.
VARIANTS: dict[str, tuple[str, dict[str, object]]] = {
    "argp-projected": ("argp", {"projected": True}),
    "dlm-sv": ("dlm", {"variance": "stochastic"}),
}


def find_model(name: str) -> "type[Specification]":
    """Return the specification's class for a model's name."""
    require("model", name, MODELS)
    entry = MODELS[name]
    return pkgutil.resolve_name(entry) if isinstance(entry, str) else entry


def command_names() -> dict[str, tuple[str, dict[str, object]]]:
    """Return every name that the command line takes, with its model and options."""
    return {name: (name, {}) for name in MODELS} | VARIANTS


def find_saved(name: str) -> "type[Specification]":
    """Return the class for the name in a result, which may be no model to fit."""
    if name == "combined":
        return pkgutil.resolve_name("pymc_fssm.models.combined:Combined")
    return find_model(name)
