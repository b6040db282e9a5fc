"""Draw the posterior of a settled model, by the quickest route that is exact for it."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
import pymc as pm

from pymc_fssm.arrays import TableLike
from pymc_fssm.components.configuration import double_precision
from pymc_fssm.components.recorder import Recorder
from pymc_fssm.data.lorenz_data import LorenzData
from pymc_fssm.models.specification import Specification
from pymc_fssm.process import CONFIGURING, one_blas_thread
from pymc_fssm.workflow.chains import Chains
from pymc_fssm.workflow.direct import draw_directly
from pymc_fssm.workflow.graphless import GraphlessDerivation
from pymc_fssm.workflow.limits import bytes_a_draw
from pymc_fssm.workflow.route import DIRECT, IN_LANES, NOT_DIRECT, Route, choose_route
from pymc_fssm.workflow.runners import graphless_runners
from pymc_fssm.workflow.sampling import (
    QUICK_TUNE,
    Sampled,
    Settings,
    choose_lengths,
    sample,
    sample_chains,
)


class Drawn(NamedTuple):
    """A posterior, and how it was drawn."""

    sampled: Sampled
    route: Route
    tune: int | None


@dataclass(frozen=True)
class Request:
    """A `settled` model of a checked `table`, with the arguments of `fit` that concern sampling."""

    settled: Specification
    table: LorenzData
    source: "LorenzData | TableLike"  # what the user passed as data
    name: str | None
    draws: int | Literal["auto"] | None
    tune: int | None
    chains: int
    cores: int | None
    progressbar: bool
    target_accept: float | None
    rng: np.random.Generator

    def settings(self, route: Route, draw_bytes: int) -> Settings:
        """Fill in what the user left open, for a model whose every draw takes so many bytes."""
        tune = self.tune
        if tune is None and route.name == "lanes" and self.settled.is_quick_to_tune:
            tune = QUICK_TUNE
        return Settings(
            route=route,
            lengths=choose_lengths(draw_bytes, route, self.draws, tune, self.chains),
            chains=self.chains,
            cores=self.cores,
            progressbar=self.progressbar,
            target_accept=self.target_accept or self.settled.target_accept,
            rng=self.rng,
        )


def draw_posterior(request: Request) -> Drawn:
    """Sample the model, and check the draws. A graph is built only if the model needs one."""
    settled = request.settled
    with one_blas_thread():
        model = settled.without_graph(request.table)
        if model is not None:
            derivation = GraphlessDerivation(model, settled.to_json(), request.name, request.chains)
            return _without_graph(derivation, request)
    return _with_graph(request)


def _without_graph(derivation: GraphlessDerivation, request: Request) -> Drawn:
    settings = request.settings(IN_LANES, derivation.bytes_a_draw)
    lengths = settings.lengths
    needs_no_chain = request.settled.needs_no_chain(request.table)
    if needs_no_chain:
        sampled = draw_directly(derivation, request.chains, lengths.draws, request.rng)
        if sampled is not None:
            return Drawn(sampled, DIRECT, request.tune)
    runners = graphless_runners(derivation.model, request.chains, request.rng)
    sampled = sample_chains(Chains(runners, derivation, lengths.tune), settings)
    return Drawn(sampled, NOT_DIRECT if needs_no_chain else IN_LANES, lengths.tune)


def _with_graph(request: Request) -> Drawn:
    with CONFIGURING, double_precision(), one_blas_thread(), pm.Model(model=None) as model:
        request.settled.record(Recorder(request.name, request.table, request.source))
    with CONFIGURING:
        route = choose_route(model, request.settled.is_left_to_pymc)
    settings = request.settings(route, bytes_a_draw(model))
    with double_precision():
        return Drawn(sample(model, settings), route, settings.lengths.tune)
