"""Our writer of safetensors, against that library's reader."""

import tracemalloc

import numpy as np

from relit.io.files import read_arrays, write_arrays


def test_every_kind_of_array_reads_back(tmp_path):
    counted = np.arange(15).reshape(3, 5)
    arrays = {kind: counted.astype(kind) for kind in ("?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "f2", "f4", "f8")}
    arrays |= {"strided": counted.T[::2], "empty": np.zeros((0, 3)), "scalar": np.array(2.5), 'na"mé': counted}
    write_arrays(tmp_path / "all.safetensors", arrays)
    found = read_arrays(tmp_path / "all.safetensors")
    assert found.keys() == arrays.keys()
    for name, array in arrays.items():
        np.testing.assert_array_equal(found[name], array, strict=True)


def test_an_array_is_written_without_a_copy(tmp_path):
    textures = np.ones(1 << 20, np.float32)
    tracemalloc.start()
    write_arrays(tmp_path / "large.safetensors", {"textures": textures})
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < textures.nbytes / 10
