"""What a command compiles ahead is what its fit then calls."""

import numba

from pymc_fssm.kernels import warming
from pymc_fssm.kernels.joint import sweep
from pymc_fssm.steps import abreast
from tests.helpers import quick_fit


def test_a_fit_calls_the_sampler_with_the_types_that_were_compiled_ahead(states, monkeypatch):
    seen = set()

    def watched(*arguments):
        seen.add(tuple(map(numba.typeof, arguments)))
        return sweep(*arguments)

    for module in (warming, abreast):
        monkeypatch.setattr(module, "sweep", watched)
    quick_fit(states, draws=20, tune=40)
    by_fit = set(seen)
    warming.compile_sampler(3)
    assert len(by_fit) == 1
    assert seen == by_fit
