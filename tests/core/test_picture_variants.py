"""Pictures as cameras, editors and renderers save them, with values from each format's standard."""

import struct

import numpy as np
import OpenEXR
import pytest
import tifffile
from PIL import ExifTags, Image, PngImagePlugin

from relit.core.color import to_linear
from relit.core.errors import RelitError
from relit.io.files import read_exr, write_exr
from relit.io.pictures import read_envmap, read_picture

ORANGE = np.full((8, 8, 3), (200, 120, 90), np.uint8)
DEEP = np.random.default_rng(0).integers(0, 65536, (6, 8, 5), np.uint16)
LIGHT = np.random.default_rng(0).integers(1, 99, (4, 8, 3)).astype(np.float32)
SRGB_FROM_P3 = np.array([[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]])
SRGB_FROM_ADOBE = np.array([[1.3984, -0.3984, 0], [0, 1, 0], [0, -0.0429, 1.0429]])
SRGB_FROM_BT2020 = np.array([[1.6605, -0.5876, -0.0728], [-0.1246, 1.1329, -0.0083], [-0.0182, -0.1006, 1.1187]])
P3_WHITE_FIRST = struct.pack(">8I", 31270, 32900, 68000, 32000, 26500, 69000, 15000, 6000)


@pytest.mark.parametrize(
    ("chunks", "codes", "wanted"),
    [
        ({b"gAMA": struct.pack(">I", 100000)}, ORANGE, ORANGE / 255),
        ({b"gAMA": struct.pack(">I", 45455)}, ORANGE, to_linear(ORANGE / 255)),
        ({b"cHRM": P3_WHITE_FIRST}, ORANGE, to_linear(ORANGE / 255) @ SRGB_FROM_P3.T),
        ({b"cICP": bytes([9, 8, 0, 1])}, ORANGE, np.minimum(ORANGE / 255 @ SRGB_FROM_BT2020.T, 1)),
        ({b"cICP": bytes([9, 18, 0, 1])}, ORANGE * 0 + 191, 0.995),  # BT.2408: white is 75% of HLG,
        ({b"cICP": bytes([9, 16, 0, 1])}, ORANGE * 0 + 148, 0.999),  # and 58% of PQ, or 203 nits
    ],
)
def test_png_colour_chunks(chunks, codes, wanted, tmp_path):
    info = PngImagePlugin.PngInfo()
    for kind, body in chunks.items():
        info.add(kind, body)
    Image.fromarray(codes).save(tmp_path / "a.png", pnginfo=info)
    np.testing.assert_allclose(read_picture(tmp_path / "a.png").rgb, wanted, atol=4e-3)


def test_a_camera_set_to_adobe_rgb(tmp_path):
    exif = Image.Exif()
    exif[ExifTags.IFD.Exif] = {ExifTags.Base.ColorSpace: 0xFFFF, ExifTags.IFD.Interop: {1: "R03"}}
    Image.fromarray(ORANGE).save(tmp_path / "a.jpg", quality=100, exif=exif)
    wanted = (np.asarray(Image.open(tmp_path / "a.jpg")) / 255) ** (563 / 256) @ SRGB_FROM_ADOBE.T
    np.testing.assert_allclose(read_picture(tmp_path / "a.jpg").rgb, wanted, atol=1e-3)


@pytest.mark.parametrize("name", ["a.jpg", "a.png"])
def test_damaged_exif_and_bloated_xmp_do_no_harm(name, tmp_path):
    info = PngImagePlugin.PngInfo()
    info.add_itxt("XML:com.adobe.xmp", "x" * 2**21, zip=True)
    Image.fromarray(ORANGE).save(tmp_path / name, exif=b"Exif\0\0not a TIFF header", dpi=(72, 72), pnginfo=info)
    np.testing.assert_allclose(read_picture(tmp_path / name).rgb, to_linear(ORANGE / 255), atol=0.01)


@pytest.mark.parametrize("header", [b"#?RADIANCE\n", b"#?RGBE\n#" + b"-" * 126 + b"\nFORMAT=32-bit_rle_rgbe\n"])
def test_radiance_headers(header, tmp_path):
    (tmp_path / "a.hdr").write_bytes(header + b"\n-Y 4 +X 8\n" + bytes([128, 64, 32, 130]) * 32)
    np.testing.assert_allclose(read_envmap(tmp_path / "a.hdr")[0, 0], (2, 1, 0.5), atol=0.01)


def test_ten_bit_hlg_heif(tmp_path):
    codes = np.full((64, 64, 3), 0.75 * 65535, np.uint16)
    heif = pytest.importorskip("pillow_heif").from_bytes("RGB;16", (64, 64), codes.tobytes())
    tags = {"color_primaries": 9, "transfer_characteristics": 18, "matrix_coefficients": 9, "full_range_flag": 1}
    heif.save(tmp_path / "a.hif", quality=-1, save_nclx_profile=True, **tags)
    np.testing.assert_allclose(read_picture(tmp_path / "a.hif").rgb, 1, atol=0.01)


@pytest.mark.parametrize("planar", [False, True])
@pytest.mark.parametrize(("colors", "extras"), [(3, 0), (3, 1), (3, 2), (1, 1)])
def test_deep_tiffs_with_planes_and_alpha(colors, extras, planar, tmp_path):
    codes = DEEP[..., : colors + extras]
    tifffile.imwrite(
        tmp_path / "a.tif",
        np.moveaxis(codes, -1, 0) if planar else codes,
        photometric="rgb" if colors == 3 else "minisblack",
        planarconfig="separate" if planar else "contig",
        extrasamples=["unassalpha", "unspecified"][:extras],
        compression="zlib",
    )
    alpha = codes[..., colors, None] / 65535 if extras else 1
    wanted = to_linear(codes[..., :colors] / 65535) * alpha * np.ones(3)
    np.testing.assert_allclose(read_picture(tmp_path / "a.tif").rgb, wanted, atol=1e-6)


@pytest.mark.parametrize(
    ("stored", "tags", "wanted"),
    [
        (np.uint16([20000, 20000, 20000, 40000]), {"extrasamples": ["assocalpha"]}, 0.214 * 40000 / 65535),
        (np.float32([3, 3, 3, 0.5]), {"extrasamples": ["assocalpha"]}, 3),
        (np.float16([3, 3, 3]), {}, 3),
        (np.uint16([0]), {"photometric": "miniswhite"}, 1),
    ],
)
def test_tiffs_premultiplied_half_and_inverted(stored, tags, wanted, tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.tile(stored, (6, 8, 1)).squeeze(), **{"photometric": "rgb"} | tags)
    np.testing.assert_allclose(read_picture(tmp_path / "a.tif").rgb, wanted, atol=1e-3)


def planes(prefix, pixels):
    return {prefix + key: pixels[..., index].copy() for index, key in enumerate("RGB")}


@pytest.mark.parametrize(
    "parts",
    [
        [planes("ViewLayer.AO.", LIGHT * 0) | planes("ViewLayer.Combined.", LIGHT)],
        [planes("", LIGHT.astype(np.float16)) | {"A": np.ones((4, 8), np.float32)}],
        [{"Z": LIGHT[..., 0] * 0}, planes("", LIGHT)],
    ],
    ids=["layers", "mixed types", "parts"],
)
def test_the_picture_among_an_exrs_layers(parts, tmp_path):
    named = [OpenEXR.Part({}, dict(channels), f"part{index}") for index, channels in enumerate(parts)]
    OpenEXR.File(named).write(str(tmp_path / "a.exr"))
    np.testing.assert_array_equal(read_picture(tmp_path / "a.exr").rgb, LIGHT)


def test_an_exrs_window_and_primaries(tmp_path):
    header = {
        "dataWindow": (np.int32([2, -1]), np.int32([9, 2])),
        "displayWindow": (np.int32([0, 0]), np.int32([7, 3])),
        "chromaticities": (0.708, 0.292, 0.17, 0.797, 0.131, 0.046, 0.3127, 0.329),
    }
    OpenEXR.File(header, {"RGB": LIGHT}).write(str(tmp_path / "a.exr"))
    wanted = np.zeros((4, 8, 3))
    wanted[:3, 2:] = np.maximum(LIGHT[1:, :6] @ SRGB_FROM_BT2020.T, 0)
    np.testing.assert_allclose(read_envmap(tmp_path / "a.exr"), wanted, atol=0.02)


@pytest.mark.parametrize("read", [read_picture, read_exr])
def test_an_exr_that_claims_gigapixels_is_refused_from_its_header(read, tmp_path):
    write_exr(tmp_path / "a.exr", LIGHT)
    small, huge = (struct.pack("<4i", 0, 0, *corner) for corner in ((7, 3), (300_000_000, 3)))
    (tmp_path / "a.exr").write_bytes((tmp_path / "a.exr").read_bytes().replace(small, huge))
    with pytest.raises(RelitError, match=r"a\.exr.*the limit is"):
        read(tmp_path / "a.exr")
