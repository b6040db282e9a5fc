"""A cache of compiled code that is full or damaged costs only time."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from pymc_fssm.kernels import jit

@jit.kernel
def double(x):
    return 2 * x

print(double(21), sum(double.stats.cache_hits.values()))
"""
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
"""


def run(folder, preamble=""):
    """Return the kernel's result and its hits of the cache, as text, and the warnings."""
    script = folder / "script.py"
    if not script.exists():
        script.write_text(preamble + KERNEL)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(folder / "cache")}
    ran = subprocess.run([sys.executable, script], env=environment, capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.strip(), ran.stderr


def zero_the_middle(raw):
    middle = len(raw) // 4
    return raw[:middle] + bytes(256) + raw[middle + 256 :]


@pytest.mark.parametrize(
    ("files", "damage"), [("*.nbi", lambda raw: b""), ("*.nbc", zero_the_middle)]
)
def test_a_damaged_cache_is_compiled_again_and_mended(tmp_path, files, damage):
    assert run(tmp_path)[0] == "42 0"
    (path,) = tmp_path.rglob(files)
    path.write_bytes(damage(path.read_bytes()))
    assert [run(tmp_path)[0] for _ in range(2)] == ["42 0", "42 1"]


@pytest.mark.skipif(os.name != "posix", reason="it limits the size of files")
def test_code_that_cannot_be_kept_runs_with_a_warning(tmp_path):
    output, warned = run(tmp_path, FULL_DISK)
    assert output == "42 0"
    assert "NUMBA_CACHE_DIR" in warned


SEEDED_FITS = """
import hashlib
import pymc_fssm as fs

for sampler in ("auto", "gibbs"):
    fit = fs.fit(fs.example_data()[0], sampler=sampler, draws=20, tune=20, random_seed=1)
    for name in ("state", "gini"):
        print(hashlib.sha256(fit.posterior[name].to_numpy().tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_from_new_and_from_cached_code(tmp_path):
    (tmp_path / "script.py").write_text(SEEDED_FITS)
    assert run(tmp_path)[0] == run(tmp_path)[0]
