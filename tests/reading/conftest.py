import pytest

import pymc_fssm as fs


@pytest.fixture
def write(tmp_path):
    """Write a text, or a frame, as a file."""

    def write(table, name="table.csv"):
        path = tmp_path / name
        path.write_text(table if isinstance(table, str) else table.to_csv(), encoding="utf-8")
        return path

    return write


@pytest.fixture
def read(write):
    """Read a text, or a frame, as a file."""
    return lambda table, **options: fs.read_shares(write(table), **options)
