"""Matrices and recordings in MATLAB's files, and the limits on a matrix in a table."""

import struct

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from surefilter._errors import InputError
from surefilter._files.arrays import one_array, read_arrays
from surefilter._files.matrices import read_matrix
from surefilter._run.columns import Request
from surefilter._run.recordings import read_recording

A = np.array([[0.0, 1.5, 2], [-4, -0.4, 3]])


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


@pytest.mark.parametrize("options", [{}, {"do_compression": True}, {"format": "4"}])
def test_what_scipy_writes_is_read_back(tmp_path, options):
    arrays = {"A": A, "small": np.int16([[-3]]), "single": A.astype("f4"), "thin": sparse.csc_array(A)}
    savemat(tmp_path / "m.mat", {**arrays, "note": "text"}, **options)
    assert list(read_arrays(tmp_path / "m.mat")) == list(arrays)
    for name, array in (arrays | {"thin": A}).items():
        np.testing.assert_array_equal(one_array(tmp_path / "m.mat", name, ""), array)


def test_fields_are_found_whatever_else_the_workspace_holds(tmp_path):
    signals = np.array([(A,), (2 * A,)], dtype=[("values", object)])
    workspace = {
        "huge": sparse.csc_array((10**5, 10**5)),
        "wave": 1j * A,
        "mask": sparse.csc_array(A > 0),
        "cells": np.array([A, "text"], dtype=object),
        "model": {"name": "rig", "inner": {"A": A}, "signals": signals},
    }
    path = tmp_path / "m.mat"
    savemat(path, workspace, do_compression=True)
    an_object = element(6, struct.pack("<II", 17, 0)) + element(1, b"sys") + element(1, b"MCOS") + element(1, b"ss")
    data = path.read_bytes()
    path.write_bytes(data[:128] + element(14, an_object) + data[128:])
    np.testing.assert_array_equal(one_array(path, "model.inner.A", ""), A)
    np.testing.assert_array_equal(one_array(path, "model.signals(2).values", ""), 2 * A)
    np.testing.assert_array_equal(one_array(path, "mask", ""), A > 0)
    for name, words in {"huge": "limit", "wave": "real numbers", "sys.A": "Objects"}.items():
        with pytest.raises(InputError, match=words):
            one_array(path, name, "")


def test_a_logged_struct_is_a_recording(tmp_path):
    out = {"time": [0, 0.1, 0.2], "values": np.reshape([1.0, 2, 3], (1, 1, 3))}
    savemat(tmp_path / "m.mat", {"out": out, "wide": np.zeros((2, 2000))})
    [chunk] = read_recording(tmp_path / "m.mat", Request(measurements=1, y=["2 * `out.values`"]))
    assert (chunk.t.tolist(), chunk.y.ravel().tolist()) == ([0, 0.1, 0.2], [2, 4, 6])


def test_numbers_of_an_unknown_type_are_refused(tmp_path):
    savemat(tmp_path / "m.mat", {"t": np.arange(4.0)})
    data = bytearray((tmp_path / "m.mat").read_bytes())
    data[176] = 14  # which crashes SciPy's reader
    (tmp_path / "m.mat").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        one_array(tmp_path / "m.mat", "t", "")


def test_version_7_3(tmp_path):
    h5py = pytest.importorskip("h5py")
    path, thin = tmp_path / "m.mat", sparse.csc_array(A)
    with h5py.File(path, "w", userblock_size=512) as file:
        file["model/A"], file["note"] = A.T, np.uint16([[104], [105]])
        file["thin/data"], file["thin/ir"], file["thin/jc"] = thin.data, thin.indices, thin.indptr
        file["thin"].attrs["MATLAB_sparse"] = 2
        for name, kind in {"model": "struct", "model/A": "double", "note": "char"}.items():
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")
    assert list(read_arrays(path)) == ["model.A", "thin"]
    for name in ("model.A", "thin"):
        np.testing.assert_array_equal(one_array(path, name, ""), A)


@pytest.mark.parametrize(("text", "row"), [("1\n" * 2000 + '"', 1001), ("1," * 1001, 1)], ids=["long", "wide"])
def test_a_table_is_refused_where_it_passes_the_limit(tmp_path, text, row):
    (tmp_path / "m.csv").write_text(text)
    with pytest.raises(InputError, match=f"row {row}: the limit"):
        read_matrix(tmp_path / "m.csv")
