"""Seeded properties: what is written reads back, and damage gives a clear error."""

import io
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from support import files_here, random_pixels, read, report_of, write

SIDES = st.integers(1, 24)
TYPES = st.sampled_from(["uint8", "int8", "uint16", "int16", "uint32", "int64", "float16", "float32", "float64"])


@given(SIDES, SIDES, st.sampled_from([(), (2,), (3,), (4,)]), st.sampled_from(["uint8", "uint16"]))
@settings(max_examples=30)
def test_png_to_tiff_and_back(cli, height, width, samples, dtype):
    pixels = write("in.png", random_pixels((height, width, *samples), dtype))
    cli("blur in.png --sigma 0 -o middle.tif --overwrite")
    cli("blur middle.tif --sigma 0 -o out.png --overwrite")
    np.testing.assert_array_equal(read("out.png"), pixels, strict=True)


@given(
    st.sampled_from(["YX", "ZYX", "CYX", "TCYX", "CZYX", "TZCYX", "YXS", "SYX", "TYXS", "ZSYX"]),
    TYPES,
    st.sampled_from([None, "zlib", "lzw"]),
    st.sampled_from(["shaped", "ome"]),
    st.data(),
)
@pytest.mark.slow
def test_tiff_keeps_shape_type_and_axes(cli, axes, dtype, compression, kind, data):
    shape = [3 if axis == "S" else data.draw(st.integers(2, 24 if axis in "YX" else 4)) for axis in axes]
    colour = {"photometric": "rgb", "planarconfig": "contig" if axes[-1] == "S" else "separate"} if "S" in axes else {}
    ome = kind == "ome" and dtype not in ("int64", "float16")
    pixels = random_pixels(shape, dtype)
    write("in.tif", pixels, metadata={"axes": axes}, compression=compression, ome=ome, **colour)
    cli("blur in.tif --sigma 0 -o out.tif --overwrite")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.series[0].axes == axes == report_of("out.tif")["input"]["axes"]
        np.testing.assert_array_equal(tiff.asarray(), pixels, strict=True)


@cache
def whole_files():
    pixels, files = random_pixels((16, 16, 3)), []
    for kind in ("png", "jpeg", "bmp", "webp"):
        Image.fromarray(pixels).save(file := io.BytesIO(), kind)
        files.append(file.getvalue())
    for options in ({}, {"compression": "lzw"}, {"tile": (16, 16), "bigtiff": True}, {"imagej": True}, {"ome": True}):
        tifffile.imwrite(file := io.BytesIO(), np.stack([pixels, pixels]), photometric="rgb", **options)
        files.append(file.getvalue())
    return files


def outcome_of(cli, content):
    for name in files_here():
        Path(name).unlink()
    Path("in.img").write_bytes(content)
    ended = cli("blur in.img --sigma 0 -o out.tif --max-decoded-size 10M", status=None)
    if ended.status:
        assert ended.status == 1
        assert ended.err.startswith("Error: in.img: ")
        assert files_here() == ["in.img"]
        return None
    with tifffile.TiffFile("out.tif") as tiff:
        return b"".join(page.asarray().tobytes() for page in tiff.pages)


@given(st.integers(0, 8), st.integers(0, 999))
@settings(max_examples=120)
@pytest.mark.slow
def test_a_truncated_file_is_refused_or_loses_no_pixel(cli, which, thousandths):
    content = whole_files()[which]
    assert outcome_of(cli, content[: len(content) * thousandths // 1000]) in (None, outcome_of(cli, content))


@given(st.integers(0, 8), st.lists(st.tuples(st.integers(0, 300), st.integers(0, 255)), min_size=1, max_size=4))
@settings(max_examples=200)
@pytest.mark.slow
def test_a_damaged_file_is_refused_by_name_or_written_whole(cli, which, changes):
    content = bytearray(whole_files()[which])
    for at, value in changes:
        content[at % len(content)] = value
    assert outcome_of(cli, content) != b""
