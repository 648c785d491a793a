"""Our reader of MAT-files against SciPy's, on files that are built here byte by byte."""

import struct
import zlib

import numpy as np
import pytest
from scipy.io import loadmat

from surefilter._errors import InputError
from surefilter._files.arrays import one_array, read_arrays

TYPES = {"i1": 1, "u1": 2, "i2": 3, "u2": 4, "i4": 5, "u4": 6, "f4": 7, "f8": 9, "i8": 12, "u8": 13}
CLASSES = {"f8": 6, "f4": 7, "i1": 8, "u1": 9, "i2": 10, "u2": 11, "i4": 12, "u4": 13, "i8": 14, "u8": 15}
STRUCT, SPARSE, LOGICAL, COMPLEX = 2, 5, 0x200, 0x800
MATRIX, COMPRESSED = 14, 15


class Writer:
    def __init__(self, path, order, compressed):
        self.path, self.order, self.compressed = path, order, compressed

    def element(self, code, data):
        if 0 < len(data) <= 4:
            return struct.pack(f"{self.order}I", len(data) << 16 | code) + data.ljust(4, b"\0")
        return struct.pack(f"{self.order}II", code, len(data)) + data + bytes(-len(data) % 8)

    def numbers(self, values, dtype):
        return self.element(TYPES[dtype], np.asarray(values, self.order + dtype).tobytes("F"))

    def variable(self, name, flags, shape, *contents):
        head = self.numbers([flags, 0], "u4") + self.numbers(shape, "i4") + self.element(TYPES["i1"], name.encode())
        return self.element(MATRIX, head + b"".join(contents))

    def sparse(self, shape, rows, starts, values, flags=0):
        return self.variable("M", SPARSE | flags, shape, self.numbers(rows, "i4"), self.numbers(starts, "i4"), values)

    def save(self, *variables):
        if self.compressed:
            packed = map(zlib.compress, variables)
            variables = [struct.pack(f"{self.order}II", COMPRESSED, len(data)) + data for data in packed]
        header = b"MATLAB 5.0 MAT-file".ljust(124) + struct.pack(f"{self.order}HH", 0x100, 0x4D49)
        self.path.write_bytes(header + b"".join(variables))

    def read(self, name="M"):
        return one_array(self.path, name, "")


@pytest.fixture(params=["little", "big", "little compressed", "big compressed"])
def mat(request, tmp_path):
    return Writer(tmp_path / "m.mat", "<" if "little" in request.param else ">", "compressed" in request.param)


def extremes(dtype, shape):
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    return np.resize(np.array([limits.max, limits.min, 1, limits.max - 1, 0], dtype), shape)


@pytest.mark.parametrize("shape", [(1, 1), (1, 2), (2, 3), (3, 2, 4), (0, 3)])
def test_every_class_keeps_every_digit(mat, shape):
    arrays = {dtype: extremes(dtype, shape) for dtype in CLASSES}
    mat.save(*(mat.variable(dtype, CLASSES[dtype], shape, mat.numbers(M, dtype)) for dtype, M in arrays.items()))
    reference = loadmat(mat.path)
    for name, M in arrays.items():
        assert mat.read(name).shape == shape
        assert mat.read(name).tolist() == M.tolist() == reference[name].tolist()


@pytest.mark.parametrize("dtype", ["i1", "u1", "i2", "u2", "i4", "u4"])
def test_doubles_may_be_stored_as_integers(mat, dtype):
    M = extremes(dtype, (2, 3))
    mat.save(mat.variable("M", CLASSES["f8"], M.shape, mat.numbers(M, dtype)))
    assert mat.read().dtype == float
    assert mat.read().tolist() == M.tolist()


def test_logical_values_are_read_and_complex_ones_refused(mat):
    parts = mat.numbers([1, 0], "u1")
    mat.save(mat.variable("M", 9 | LOGICAL, (1, 2), parts), mat.variable("Z", 6 | COMPLEX, (1, 2), parts, parts))
    assert mat.read().tolist() == [[1, 0]]
    with pytest.raises(InputError, match="complex"):
        mat.read("Z")


@pytest.mark.parametrize("stored", ["bytes", "bytes labelled as doubles", "doubles"])
@pytest.mark.parametrize("n", [1, 3, 8])
def test_a_sparse_logical_matrix_however_it_is_stored(mat, stored, n):
    values = {
        "bytes": mat.numbers(np.ones(n), "u1"),
        "bytes labelled as doubles": mat.element(TYPES["f8"], b"\1" * n),
        "doubles": mat.numbers(np.ones(n), "f8"),
    }
    mat.save(mat.sparse((n, n), range(n), range(n + 1), values[stored], LOGICAL))
    assert mat.read().tolist() == np.eye(n).tolist() == loadmat(mat.path)["M"].toarray().tolist()


def test_repeated_entries_of_a_sparse_matrix_add_up(mat):
    mat.save(mat.sparse((2, 2), [0, 0, 1], [0, 2, 3], mat.numbers([1, 2, 5], "f8")))
    assert mat.read().tolist() == [[3, 0], [0, 5]] == loadmat(mat.path)["M"].toarray().tolist()


@pytest.mark.parametrize("rows", [[0], [0, 2], [0, -1]])
def test_a_sparse_matrix_with_bad_rows_is_refused(mat, rows):
    mat.save(mat.sparse((2, 2), rows, [0, 1, 2], mat.numbers([1, 2], "f8")))
    with pytest.raises(InputError, match="damaged"):
        mat.read()


def test_of_two_fields_with_one_name_the_first_is_read(mat):
    fields = [mat.variable("", 6, (1, 1), mat.numbers([value], "f8")) for value in (1, 2)]
    mat.save(mat.variable("s", STRUCT, (1, 1), mat.numbers([4], "i4"), mat.element(1, b"A\0\0\0" * 2), *fields))
    assert mat.read("s.A") == 1 == loadmat(mat.path)["s"]["A"].item()


def test_a_file_that_is_cut_anywhere_is_refused(mat):
    mat.save(mat.sparse((2, 2), [0, 1], [0, 1, 2], mat.numbers([1, 1], "f8"), LOGICAL))
    data = mat.path.read_bytes()
    for length in range(len(data)):
        mat.path.write_bytes(data[:length])
        with pytest.raises(InputError):
            mat.read()


def test_an_object_of_version_7_3_is_no_array_whatever_its_class_is_called(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "m.mat", "w") as file:
        for kind in ("intval", "doubleIntegrator", "uint32"):
            file[kind] = np.uint32([[0xDD000000, 2, 1, 1, 1, 1]])
            file[kind].attrs["MATLAB_class"] = np.bytes_(kind)
    assert list(read_arrays(tmp_path / "m.mat")) == ["uint32"]
