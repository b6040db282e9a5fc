"""What a release promised: its names, arguments and flags, and the results that it saved."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import pymc_fssm as fs
from pymc_fssm._compat import groups
from tests.releases import interface
from tests.saved.make import answers, makers

HERE = Path(__file__).parent
RELEASES = {path.stem: json.loads(path.read_text()) for path in HERE.glob("*.json")}
SAVED = sorted((HERE.parent / "saved").glob("format*/*.nc"))
# Release 8b3fb9a took these through **options, so its signatures do not list them.
FSSM_OPTIONS = (
    "dynamics seasons covariates breaks heavy_tails state_mean persistence innovation_scale noise"
)
MEASURE_OPTIONS = "prob uncertainty mean_income poverty_line name"
UNLISTED = {
    "fssm": FSSM_OPTIONS,
    "fssm_lorenz": FSSM_OPTIONS,
    "plot_measure": MEASURE_OPTIONS,
    "plot_compare": MEASURE_OPTIONS,
    "read_shares": "sheet time columns group value where by kind population duplicates "
    "merge_bottom decimal dates encoding keep standard_errors",
}
# The other constants are internal: old files keep giving their numbers, and new fits may lack them.
PROMISED_CONSTANTS = {"fssm_format", "y_data"}
pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.mark.parametrize("release", RELEASES)
def test_released_calls_still_bind(release):
    today = interface.signatures()
    for name, old in RELEASES[release]["signatures"].items():
        assert name in today
        if old is not None:
            new = today[name]
            assert new["positional"][: len(old["positional"])] == old["positional"], name
            assert {*old["keywords"], *UNLISTED.get(name, "").split()} <= set(new["keywords"]), name
            assert set(new["required"]) <= set(old["required"]), name


@pytest.mark.parametrize("release", RELEASES)
def test_released_flags_still_parse(release):
    today = interface.flags()
    for command, flags in RELEASES[release]["flags"].items():
        for flag, choices in flags.items():
            assert set(choices) <= set(today[command][flag]), (command, flag)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_a_saved_result_opens_whole_and_gives_the_same_numbers(path):
    result = fs.load(path)
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        for name, group in groups(tree).items():
            if group.data_vars:  # PyMC 5's results cannot hold an empty group
                xr.testing.assert_equal(groups(result)[name], group)
    found = answers(result)
    for key, expected in np.load(path.with_suffix(".npz")).items():
        if key == "total" and path.parent.name == "format1":
            # Those intervals had a term for an error in one data file, which is corrected.
            found[key], expected = found[key][:, 0], expected[:, 0]
        # A forecast of the ARGP solves with nearly singular matrices.
        np.testing.assert_allclose(found[key], expected, rtol=1e-6, atol=1e-9, err_msg=key)


@pytest.mark.slow
@pytest.mark.parametrize("label", sorted({path.stem for path in SAVED}))
def test_new_results_have_the_released_variables(label):
    result = groups(makers()[label]())
    for path in (path for path in SAVED if path.stem == label):
        for name, group in groups(fs.load(path)).items():
            # The statistics of NUTS are PyMC's own.
            if name == "sample_stats" and "diverging" in group:
                continue
            for variable, old in group.data_vars.items():
                is_internal = name == "constant_data" and variable not in PROMISED_CONSTANTS
                if not is_internal and "_dim_" not in "".join(old.dims):
                    assert result[name][variable].dims == old.dims, variable
