"""Every kind of picture file gives the same linear light."""

import struct

import cv2
import numpy as np
import pytest
import tifffile
from PIL import ExifTags, Image, ImageCms, ImageOps

from relit.core.color import to_linear
from relit.core.errors import RelitError
from relit.io.files import write_exr
from relit.io.picture_formats import picture_info
from relit.io.pictures import read_envmap, read_mask, read_picture

CODES = np.random.default_rng(0).integers(0, 256, (6, 8, 3), np.uint8)


def display_p3():
    """The primaries and the curve of Apple's published profile."""
    primaries = {b"rXYZ": (0.51512, 0.2412, -0.00105), b"gXYZ": (0.29198, 0.69225, 0.04189)}
    primaries[b"bXYZ"] = (0.1571, 0.06657, 0.78407)

    def fixed(numbers):
        return (np.array(numbers) * 65536).round().astype(">i4").tobytes()

    tags = {tag: b"XYZ \0\0\0\0" + fixed(xyz) for tag, xyz in primaries.items()}
    curve = b"para\0\0\0\0\0\3\0\0" + fixed((2.4, 1 / 1.055, 0.055 / 1.055, 1 / 12.92, 0.04045))
    tags |= dict.fromkeys((b"rTRC", b"gTRC", b"bTRC"), curve)
    table, body = struct.pack(">I", len(tags)), b""
    for tag, data in tags.items():
        table += struct.pack(">4sII", tag, 132 + 12 * len(tags) + len(body), len(data))
        body += data
    return b"\0" * 16 + b"RGB " + b"\0" * 108 + table + body


@pytest.mark.parametrize(
    ("name", "mode"), [("a.png", "RGB"), ("a.png", "P"), ("a.png", "L"), ("a.tif", "RGB"), ("a.tif", "CMYK")]
)
def test_eight_bit_pictures(name, mode, tmp_path):
    image = Image.fromarray(CODES).convert(mode)
    image.save(tmp_path / name)
    picture = read_picture(tmp_path / name)
    np.testing.assert_allclose(picture.rgb, to_linear(np.asarray(image.convert("RGB")) / 255), atol=1e-6)
    assert (picture.alpha, picture.clip_level) == (None, 1)


@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("name", ["März.png", "a.tif"])
def test_sixteen_bits_are_kept(name, channels, tmp_path):
    codes = np.random.default_rng(0).integers(0, 65536, (6, 8, channels), np.uint16)
    (tmp_path / name).write_bytes(cv2.imencode(name[-4:], codes[..., ::-1])[1].tobytes())
    np.testing.assert_allclose(read_picture(tmp_path / name).rgb, to_linear(codes / 65535) * np.ones(3), atol=1e-6)


@pytest.mark.parametrize("name", ["a.exr", "a.tif"])
def test_floats_are_linear_and_do_not_clip(name, tmp_path):
    pixels = CODES.astype(np.float32)
    write_exr(tmp_path / name, pixels) if name == "a.exr" else tifffile.imwrite(
        tmp_path / name, pixels, photometric="rgb"
    )
    picture = read_picture(tmp_path / name)
    np.testing.assert_array_equal(picture.rgb, pixels)
    assert picture.clip_level == np.inf


def test_shrinking_keeps_the_light_and_hides_what_is_transparent(tmp_path):
    pixels = np.zeros((600, 800, 4), np.uint8)
    pixels[::2], pixels[1::2] = (255, 255, 255, 255), (255, 0, 0, 0)
    Image.fromarray(pixels).save(tmp_path / "a.png", compress_level=1)
    picture = read_picture(tmp_path / "a.png", max_size=100)
    assert picture.rgb.shape == (75, 100, 3)
    np.testing.assert_allclose(np.dstack([picture.rgb, picture.alpha]), 0.5, atol=1e-5)


def test_colour_profiles(tmp_path):
    codes = np.full((2, 2, 3), (200, 120, 90), np.uint8)
    srgb = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    srgb_from_p3 = np.array([[1.2249, -0.2249, 0], [-0.0421, 1.0421, 0], [-0.0196, -0.0786, 1.0983]])
    for profile, matrix in ((srgb, np.eye(3)), (display_p3(), srgb_from_p3), (b"damaged", np.eye(3))):
        Image.fromarray(codes).save(tmp_path / "a.png", icc_profile=profile)
        np.testing.assert_allclose(read_picture(tmp_path / "a.png").rgb, to_linear(codes / 255) @ matrix.T, atol=1e-3)


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("kind", ["png", "tif", "deep.tif"])
def test_orientation_is_as_a_viewer_shows_it(kind, orientation, tmp_path):
    image, path = Image.fromarray(CODES), tmp_path / f"a.{kind}"
    image.getexif()[ExifTags.Base.Orientation] = orientation
    if kind == "png":
        image.save(path, exif=image.getexif())
    else:
        codes = CODES if kind == "tif" else CODES.astype(np.uint16) * 257
        tifffile.imwrite(path, codes, extratags=[(ExifTags.Base.Orientation, "H", 1, orientation)])
    shown = np.asarray(ImageOps.exif_transpose(image))
    assert picture_info(path).upright_size == shown.shape[1::-1]
    np.testing.assert_allclose(read_picture(path).rgb, to_linear(shown / 255), atol=1e-6)
    np.testing.assert_allclose(read_picture(path, upright=False).rgb, to_linear(CODES / 255), atol=1e-6)


@pytest.mark.parametrize("name", ["a.jpg", "a.tif"])
def test_exposure_counts_time_gain_and_aperture(name, tmp_path):
    exif = Image.Exif()
    exif.get_ifd(ExifTags.IFD.Exif).update({0x829A: 0.01, 0x8827: 400, 0x829D: 2.0})
    Image.fromarray(CODES).save(tmp_path / name, exif=exif.tobytes())
    assert picture_info(tmp_path / name).exposure == pytest.approx(0.01 * 400 / 2**2)


def test_heic_from_a_phone(tmp_path):
    pytest.importorskip("pillow_heif").register_heif_opener()
    codes, exif = np.zeros((64, 128, 3), np.uint8), Image.Exif()
    codes[:, :64], exif[ExifTags.Base.Orientation] = 188, 6
    Image.fromarray(codes).save(tmp_path / "a.heic", quality=95, exif=exif.tobytes())
    rgb = read_picture(tmp_path / "a.heic").rgb
    assert rgb.shape == (128, 64, 3)
    assert (rgb[:50].mean(), rgb[80:].mean()) == pytest.approx((0.5, 0), abs=0.02)


def test_raw_is_linear_and_not_brightened(tmp_path):
    pytest.importorskip("rawpy")
    mosaic = np.full((64, 96), 4000, np.uint16)
    mosaic[:, 48:] = 16000
    tags = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (50706, "B", 4, (1, 4, 0, 0)), (274, "H", 1, 6)]
    tags += [(50717, "I", 1, 64000), (50728, "2I", 3, (1, 1) * 3)]  # the white level, and a neutral white balance
    tifffile.imwrite(tmp_path / "a.dng", mosaic, photometric=32803, extratags=tags)
    rgb = read_picture(tmp_path / "a.dng").rgb
    assert rgb.shape == (96, 64, 3)
    assert (rgb[8:40].mean(), rgb[56:88].mean()) == pytest.approx((1 / 16, 1 / 4), rel=0.02)


@pytest.mark.parametrize("ink", [(255,), (1,), (3,), (128, 0, 0), (0, 0, 0, 255)])
def test_masks_as_tools_save_them(ink, tmp_path):
    wanted = CODES[..., 0] > 127
    Image.fromarray((wanted[..., None] * ink).astype(np.uint8).squeeze()).save(tmp_path / "m.png")
    np.testing.assert_array_equal(read_mask(tmp_path / "m.png"), wanted)


@pytest.mark.parametrize("colors", [[(68, 1, 84), (253, 231, 37)], [(0, 0, 0), (40, 20, 0), (90, 200, 30)]])
def test_a_coloured_mask_is_all_or_nothing(colors, tmp_path):
    labels = CODES[..., 0] % len(colors)
    Image.fromarray(np.uint8(colors)[labels]).save(tmp_path / "m.png")
    np.testing.assert_allclose(read_mask(tmp_path / "m.png"), labels > 0, atol=1e-5)


def test_maps_lose_bad_texels_and_alpha(tmp_path):
    texels = np.full((4, 8, 4), 7, np.float32)
    texels[..., 3], texels[0, :3, :3] = 0, np.array([np.nan, np.inf, -1])[:, None]
    write_exr(tmp_path / "sky.exr", texels)
    wanted = np.full((4, 8, 3), 7)
    wanted[0, :3] = 0
    np.testing.assert_array_equal(read_envmap(tmp_path / "sky.exr"), wanted)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"some text", "not a picture"),
        (b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 30000 +X 60000\n", "the limit is"),
        (b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 40 +X 30\n", "twice as wide"),
        (b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n-Y 40 +X 80\n", "cut short"),
    ],
)
def test_bad_maps_are_refused_by_name(content, cause, tmp_path):
    (tmp_path / "sky.hdr").write_bytes(content)
    with pytest.raises(RelitError, match=f"sky.hdr.*{cause}"):
        read_envmap(tmp_path / "sky.hdr")
