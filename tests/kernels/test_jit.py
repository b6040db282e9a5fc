from pymc_fssm.kernels import jit, joint


def test_the_cache_is_named_after_every_file_that_a_kernel_uses(tmp_path):
    def digest(version, last):
        folder = tmp_path / version
        folder.mkdir()
        (folder / "entry.py").write_text("from pymc_fssm.kernels.middle import f\n")
        (folder / "middle.py").write_text("from pymc_fssm.kernels.last import g\n")
        (folder / "last.py").write_text(last)
        return jit.source_digest(folder / "entry.py")

    assert digest("a", "g = 1") == digest("b", "g = 1") != digest("c", "g = 2")
    own = jit.source_digest(jit.Path(joint.__file__))
    assert own in joint.sweep._cache._impl.filename_base
