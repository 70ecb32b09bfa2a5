"""Damaged NIfTI images are refused, where nibabel alone would give wrong voxels."""

import gzip
import struct

import numpy as np
import pytest

from recurva.fmri._images import open_runs, read_series

nibabel = pytest.importorskip("nibabel")

VOXELS = np.random.default_rng(0).normal(size=(8, 8, 4, 50)).astype(np.float32)
PLAIN = nibabel.Nifti1Image(VOXELS, np.eye(4)).to_bytes()
PACKED = gzip.compress(PLAIN, compresslevel=0, mtime=0)


def read(path, content):
    path.write_bytes(content)
    return read_series(open_runs([path]), [], "percent", {path: np.zeros(50, bool)})[0][0]


@pytest.mark.parametrize(("name", "content"), [("a.nii", PLAIN), ("a.nii.gz", PACKED)], ids=["plain", "gzip"])
def test_a_whole_image_gives_its_voxels_and_one_cut_anywhere_is_refused(tmp_path, name, content):
    np.testing.assert_array_equal(read(tmp_path / name, content), VOXELS.reshape(-1, 50).T)
    for kept in (0, 10, 352, len(content) // 2, len(content) - 1):
        with pytest.raises(ValueError, match=f"{name} is not a whole NIfTI image"):
            read(tmp_path / name, content[:kept])


def test_a_changed_bit_fails_the_checksum(tmp_path):
    content = bytearray(PACKED)
    content[20_000] ^= 4
    with pytest.raises(ValueError, match=r"a\.nii\.gz .*CRC"):
        read(tmp_path / "a.nii.gz", content)


def test_a_negative_size_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"a\.nii is damaged: .* \(-8, 8, 4, 50\)"):
        read(tmp_path / "a.nii", PLAIN[:42] + struct.pack("=h", -8) + PLAIN[44:])
