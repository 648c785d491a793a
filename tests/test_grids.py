"""Pictures, arrays and tables as the readings of a 2-D filter."""

import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from surefilter._run.columns import Request
from surefilter._run.grids import read_grid

RAMP = 100 + 10 * np.add.outer(np.arange(4), np.arange(5))
FIELD = "time,0.5,1.0\n" + "".join(f"2024-05-02 {hour}:00,6.5,6.25\n" for hour in (10, 11, 12, 14))


@pytest.fixture
def run(cli, designed):
    designed("twod_nft/image").save("d.json")
    return lambda *arguments, status=0: " ".join(cli("run", "d.json", *arguments, status=status).stderr.split())


def readings(path, *y):
    return read_grid(path, Request(measurements=len(y) or 1, y=y)).readings.squeeze()


def test_an_expression_applies_to_every_kind_of_grid(tmp_path):
    Image.fromarray(RAMP.astype(np.uint8)).save(tmp_path / "g.png")
    np.save(tmp_path / "g.npy", RAMP)
    np.savez(tmp_path / "g.npz", y1=RAMP, other=[1])
    np.savetxt(tmp_path / "g.csv", RAMP, delimiter=",", header="a,b,c,d,e", comments="")
    for suffix in ("png", "npy", "npz", "csv"):
        np.testing.assert_array_equal(readings(tmp_path / f"g.{suffix}", "y1 - 150"), RAMP - 150)
    Image.new("RGB", (1, 1), (10, 20, 50)).save(tmp_path / "colour.png")
    assert readings(tmp_path / "colour.png", "blue - red") == 40


@pytest.mark.parametrize("mode", ["RGBA", "LA", "L", "P"])
def test_a_transparent_pixel_is_missing(tmp_path, mode):
    image = Image.fromarray(np.uint8([[7, 9]])).convert(mode)
    if "A" in mode:
        image.putalpha(Image.fromarray(np.uint8([[255, 0]])))
    image.save(tmp_path / "g.png", **{} if "A" in mode else {"transparency": 9})
    np.testing.assert_array_equal(readings(tmp_path / "g.png"), [7, np.nan])


@pytest.mark.parametrize(("bits", "row", "values"), [(4, 0x1F, [1, 15]), (2, 0x70, [1, 3]), (1, 0x40, [0, 1])])
def test_a_shallow_png_is_not_stretched(tmp_path, bits, row, values):
    chunks = [b"IHDR" + struct.pack(">IIB4x", 2, 1, bits), b"IDAT" + zlib.compress(bytes([0, row])), b"IEND"]
    framed = (struct.pack(">I", len(chunk) - 4) + chunk + struct.pack(">I", zlib.crc32(chunk)) for chunk in chunks)
    (tmp_path / "g.png").write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    assert readings(tmp_path / "g.png").tolist() == values


@pytest.mark.parametrize("pixels", [np.int8([-1, 5]), np.int16([-1, 5]), np.uint32([3e9, 5]), np.int32([-1, 5])])
def test_a_tiff_keeps_its_signs(tmp_path, pixels):
    signed = pixels.dtype.kind == "i"
    tags = {256: 2, 257: 1, 258: 8 * pixels.itemsize, 262: 1, 273: 8, 279: pixels.nbytes, 339: 1 + signed}
    entries = b"".join(struct.pack("<HHII", tag, 3, 1, value) for tag, value in tags.items())
    directory = struct.pack("<H", len(tags)) + entries + bytes(4)
    (tmp_path / "g.tif").write_bytes(b"II*\0" + struct.pack("<I", 16) + pixels.tobytes().ljust(8) + directory)
    assert readings(tmp_path / "g.tif").tolist() == pixels.tolist()


def test_a_picture_keeps_its_depth_or_a_warning_says_how(run, designed):
    Image.fromarray((200 * RAMP).astype(np.uint16)).save("deep.png")
    assert "clipped" not in run("deep.png", "-o", "out.png")
    with Image.open("out.png") as image:
        np.testing.assert_array_equal(image, np.rint(designed("twod_nft/image").run(200 * RAMP).z[..., 0]))
    Image.fromarray((RAMP / 255).astype(np.float32)).save("unit.tif")
    assert ".tif or .npy" in run("unit.tif", "-o", "out.png")
    assert ".png, .tif, .npy, .mat or .csv" in run("unit.tif", "-o", "out.jpg", status=2)


@pytest.mark.parametrize("options", [[], ["--time", "time"]])
def test_a_loggers_field_is_a_grid_that_is_covered_while_its_times_are_even(run, designed, options):
    Path("in.csv").write_text(FIELD)
    assert "first 3 rows" in run("in.csv", "-o", "out.csv", *options)
    table = np.loadtxt("out.csv", delimiter=",", skiprows=1).reshape(4, 2, 4)
    expected = designed("twod_nft/image").run([[6.5, 6.25]] * 4)
    np.testing.assert_allclose(table[..., 2:3], expected.z)
    np.testing.assert_array_equal(table[..., 3], [*expected.covered[:3], [0, 0]])


@pytest.mark.parametrize("option", ["--time-unit", "--stamp-unit", "--sheet", "--date-format"])
def test_no_option_is_ignored_in_silence(run, option):
    np.save("in.npy", RAMP)
    assert f"{option} has no effect" in run("in.npy", "-o", "out.npy", option, "d")
