"""How a block stands in one model, which a user may have extended, copied or intervened on."""

from functools import cached_property

import pymc as pm
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_fssm.steps.block import NORMALS, Block, find
from pymc_fssm.steps.block_arrays import VARIANCES


class Wiring:
    """A `block` in the whole of `model`: which roles are free, and what else depends on them."""

    def __init__(self, model: pm.Model, block: Block) -> None:
        self.model = model.root
        self.block = block
        named = {role: self.model.named_vars.get(name) for role, name in block.names.items()}
        self.free = {
            role: rv for role, rv in named.items() if rv in self.model.free_RVs and find(rv)
        }
        self.values = {role: self.model.rvs_to_values[rv] for role, rv in self.free.items()}
        # Variances whose roots `pm.do` has fixed, so that nothing depends on them any more.
        self.orphans = {
            role
            for role in VARIANCES
            if role in self.free and role not in self._roles_behind([self._expression(role)])
        }
        self.fixed = {
            role: self._expression(role)
            for role in named
            if role not in NORMALS and (role not in self.free or role in self.orphans)
        }

    def _expression(self, role: str) -> TensorVariable | None:
        """Return what the kernels hold for a role: for a variance, its root."""
        name = self.block.names[role]
        return self.model.named_vars.get(name.removesuffix("2") if role in VARIANCES else name)

    def _roles_behind(self, outputs: list[TensorVariable]) -> set[str]:
        found = set(ancestors([v for v in outputs if v is not None], blockers=self.model.basic_RVs))
        return {role for role, rv in self.free.items() if rv in found}

    def unsupported_change(self) -> str | None:
        """Say how the model's own terms differ from those that were built, if they do."""
        block = self.block
        model = self.model
        observed = model.named_vars.get(block.observed)
        if "state" not in self.free or (block.observed and observed not in model.observed_RVs):
            return "its path is no longer free, or its data no longer observed"
        if any(value.name != block.values[role] for role, value in self.values.items()):
            return "the transform of one of its variables was changed"
        if any(expression is None for expression in self.fixed.values()):
            return "one of its parameters was removed"
        if self.fixed and block.likelihood not in ("sum", None):
            return "one of its parameters was fixed"
        given = [
            model.named_vars.get(name) for name in block.given.values() if isinstance(name, str)
        ]
        if self._roles_behind([*self.fixed.values(), *given]):
            return "one of its parameters was made to depend on another"
        built = [self.free["state"], *([observed] if block.observed else [])]
        used = self._roles_behind([parent for rv in built for parent in rv.owner.inputs])
        unused = self.free.keys() - used - self.orphans - {*NORMALS}
        if unused - (set() if block.observed else {"state"}):
            return "a variable between its parameters and its data was replaced"
        return None

    @cached_property
    def terms(self) -> dict[str, TensorVariable]:
        """The log densities, by name, of the other terms that depend on the block's variables."""
        built = {rv.name for rv in self.free.values()} | {self.block.observed}
        others = [
            *(rv for rv in self.model.basic_RVs if rv.name not in built),
            *self.model.potentials,
        ]
        # A transform can depend only on its variable's parents, so this misses no term.
        near = [
            term
            for term in others
            if self._roles_behind(term.owner.inputs if term in self.model.basic_RVs else [term])
        ]
        densities = self.model.logp(near, sum=False) if near else []
        return {term.name: density for term, density in zip(near, densities, strict=True)}

    @cached_property
    def readers(self) -> dict[str, str]:
        """Map each role that another term depends on to the name of such a term."""
        found: dict[str, str] = {}
        for name, density in self.terms.items():
            inputs = set(ancestors([density]))
            found |= {role: name for role, value in self.values.items() if value in inputs}
        return found
