"""A damaged file is refused, and an edited one is not."""

import shutil
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr

import pymc_fssm as fs
from pymc_fssm._compat import from_groups, groups
from pymc_fssm.results.checksum import TRAILER_BYTES

WITHOUT_CHECKSUM = Path(__file__).parent.parent / "saved/format2/fssm.nc"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return fs.save(fs.load(WITHOUT_CHECKSUM), tmp_path_factory.mktemp("whole") / "fit.nc")


def damaged_copies(raw):
    """Yield a name and the bytes for each damage: all over the file, and at both of its ends."""
    size = len(raw)
    for place in [*range(64), *range(64, size, 997), *range(size - 2 * TRAILER_BYTES, size)]:
        flipped = bytearray(raw)
        flipped[place] ^= 1 << place % 8
        yield f"bit at {place}", flipped
    for place in range(0, size, 4096):
        yield f"zeros at {place}", (raw[:place] + bytes(4096) + raw[place + 4096 :])[:size]
        yield f"cut at {place}", raw[:place]
        yield f"block lost at {place}", raw[:place] + raw[place + 512 :]
    for length in range(1, TRAILER_BYTES):
        yield f"{length} bytes short", raw[:-length]
    yield "added to", raw + b"\n"
    yield "line ends converted", raw.replace(b"\n", b"\r\n")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_any_damage_is_refused(whole, tmp_path):
    path = tmp_path / "fit.nc"
    for name, raw in damaged_copies(whole.read_bytes()):
        path.write_bytes(raw)
        with pytest.raises(fs.DataError, match=r"fit\.nc .*damaged"):
            fs.load(path)
            pytest.fail(f"loaded with damage: {name}")


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
def test_a_damaged_header_without_a_checksum_is_refused(tmp_path):
    raw = WITHOUT_CHECKSUM.read_bytes()
    start = raw.rfind(b"OHDR")
    (tmp_path / "fit.nc").write_bytes(raw[:start] + bytes(64) + raw[start + 64 :])
    with pytest.raises(fs.DataError, match="damaged"):
        fs.load(tmp_path / "fit.nc")


def by_save(path):
    datasets = groups(fs.load(path))
    datasets["posterior"]["gini"][0, 0, 0] = 0.5
    fs.save(from_groups(datasets), path)


def by_xarray(path):
    with xr.open_datatree(path, engine="h5netcdf") as opened:
        tree = opened.load()
    tree["posterior"]["gini"][0, 0, 0] = 0.5
    tree.to_netcdf(path, engine="h5netcdf")


def by_arviz(path):
    result = az.from_netcdf(shutil.copy(path, path.with_name("copy.nc")))
    result.posterior["gini"].load()[0, 0, 0] = 0.5
    result.to_netcdf(str(path))


def by_appending(path):
    gini = fs.load(path).posterior["gini"].copy()
    gini[0, 0, 0] = 0.5
    edited = xr.Dataset({"gini": gini, "mine": 2 * gini})
    edited.to_netcdf(path, mode="a", group="posterior", engine="h5netcdf")


def by_h5py(path):
    with h5py.File(path, "r+") as file:
        file["posterior/gini"][0, 0, 0] = 0.5


@pytest.mark.parametrize("edit", [by_save, by_xarray, by_arviz, by_appending, by_h5py])
def test_an_edited_file_loads(whole, tmp_path, edit):
    path = Path(shutil.copy(whole, tmp_path / "fit.nc"))
    expected = fs.load(path).posterior["gini"].to_numpy().copy()
    expected[0, 0, 0] = 0.5
    edit(path)
    np.testing.assert_array_equal(fs.load(path).posterior["gini"], expected)
