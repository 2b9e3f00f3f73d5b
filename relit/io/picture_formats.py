"""Decoding each kind of picture file to its stored samples. The kind is told by content, and RAW by suffix."""

import io
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image, PngImagePlugin

from relit.core.arrays import Array
from relit.core.color import to_linear
from relit.core.errors import RelitError
from relit.core.extras import require
from relit.core.limits import MAX_FLOAT_PIXELS, MAX_PHOTO_PIXELS, MAX_PICTURE_SIDE, check_limit
from relit.io.color_profiles import LINEAR, SRGB, ColorSpace, parse_profile
from relit.io.color_tags import ADOBE_RGB, BT709, color_space, from_code_points, gamma_curve
from relit.io.exr_pictures import decode_exr, exr_size

RAW_SUFFIXES = frozenset(
    {".dng", ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".sr2", ".raf", ".orf", ".rw2", ".rwl", ".pef", ".srw"}
    | {".3fr", ".iiq", ".mrw"}
)
PILLOW_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "BMP")  # named, since some of Pillow's others start programs
HEIF_BRANDS = (b"heic", b"heix", b"hevc", b"heim", b"heis", b"mif1", b"msf1")
RAW_FLIP_TO_EXIF = {3: 3, 5: 8, 6: 6}
TIFF_INVERTED, TIFF_GREY, TIFF_RGB, TIFF_PALETTE, TIFF_CMYK = 0, 1, 2, 3, 5
TIFF_FLOAT, TIFF_PREMULTIPLIED = 3, 1
EXIF_UNCALIBRATED = 0xFFFF
_FLATTEN = "Save it as a flat, interleaved RGB picture."

Image.MAX_IMAGE_PIXELS = MAX_PHOTO_PIXELS  # Pillow's own limit is below what phones take
PngImagePlugin.MAX_TEXT_CHUNK = PngImagePlugin.MAX_TEXT_MEMORY  # Photoshop can leave megabytes of XMP
warnings.filterwarnings("ignore", module=r"PIL\.")  # of damaged metadata that we can do without, and of that limit


@dataclass(frozen=True)
class PictureInfo:
    width: int  # as stored, before any EXIF orientation
    height: int
    orientation: int = 1  # EXIF's, 1 to 8
    exposure: float | None = None  # seconds x ISO / f-number squared
    taken: float | None = None  # seconds since 1970 by the camera's clock, whatever its time zone

    @property
    def upright_size(self) -> tuple[int, int]:
        return (self.height, self.width) if self.orientation > 4 else (self.width, self.height)


@dataclass(frozen=True, eq=False)
class Samples:
    values: Array  # (H, W, C) unsigned integers or floats; C is grey, grey and alpha, RGB or RGBA
    space: ColorSpace = SRGB  # floats are always linear
    premultiplied: bool = False


def picture_info(path: Path) -> PictureInfo:
    """Read the header alone, and refuse a picture that is over the limits."""
    with _reading(path):
        kind = _kind(path)
        info = {"exr": _exr_info, "hdr": _hdr_info, "raw": _raw_info, "tiff": _tiff_info}.get(kind, _pillow_info)(path)
    if min(info.width, info.height) < 1:
        raise RelitError(f"{path}: the picture has no pixels. Replace or remove it.")
    limit = MAX_FLOAT_PIXELS if kind in ("exr", "hdr") else MAX_PHOTO_PIXELS
    check_limit(path, "pixels", info.width * info.height, limit, "Scale the picture down.")
    check_limit(path, "pixels on a side", max(info.width, info.height), MAX_PICTURE_SIDE, "Scale the picture down.")
    return info


def decode(path: Path) -> Samples:
    picture_info(path)
    with _reading(path):
        decoders = {"exr": _decode_exr, "hdr": _decode_hdr, "raw": _decode_raw, "tiff": _decode_tiff}
        return decoders.get(_kind(path), _decode_pillow)(path)


def oriented(pixels: Array, orientation: int) -> Array:
    """Stored pixels as a viewer shows them under an EXIF orientation."""
    return np.ascontiguousarray(oriented_view(pixels, orientation))


def oriented_view(pixels: Array, orientation: int) -> Array:
    """As `oriented`, without a copy."""
    if orientation in (2, 4, 5, 7):
        pixels = pixels[:, ::-1]
    return np.rot90(pixels, {3: 2, 4: 2, 5: 1, 6: -1, 7: -1, 8: 1}.get(orientation, 0))


def inverse_orientation(orientation: int) -> int:
    return {6: 8, 8: 6}.get(orientation, orientation)


def unoriented(pixels: Array, orientation: int) -> Array:
    """The inverse of `oriented`."""
    return oriented(pixels, inverse_orientation(orientation))


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (RelitError, MemoryError):
        raise
    except Image.DecompressionBombError as error:
        raise RelitError(f"{path}: more than {MAX_PHOTO_PIXELS:,} pixels, the limit. Scale it down.") from error
    except FileNotFoundError as error:
        raise RelitError(f"{path}: no such file. Check the path.") from error
    except Image.UnidentifiedImageError as error:
        raise RelitError(f"{path}: not a picture. Give a JPEG, PNG, TIFF, EXR, HDR, HEIC or RAW file.") from error
    except Exception as error:  # six decoders, each with its own kinds of error
        raise RelitError(f"{path}: the picture cannot be read ({error}). Replace or remove it.") from error


def _kind(path: Path) -> str:
    if path.exists() and not path.is_file():
        raise RelitError(f"{path}: not a picture file. Check the path.")
    with path.open("rb") as file:
        start = file.read(12)
    if not start:
        raise RelitError(f"{path}: the file is empty, so it is not a picture. Copy it again, or remove it.")
    if start.startswith(b"v/1\x01"):
        return "exr"
    if start.startswith(b"#?"):
        return "hdr"
    if start[4:8] == b"ftyp" and start[8:] in HEIF_BRANDS:
        return "heif"
    if path.suffix.lower() in RAW_SUFFIXES:
        return "raw"
    return "tiff" if start[:2] in (b"II", b"MM") else "pillow"


def _open(path: Path) -> Image.Image:
    if _kind(path) == "heif":
        require("pillow_heif", "photos").register_heif_opener()
        return Image.open(path, formats=("HEIF",))
    return Image.open(path, formats=PILLOW_FORMATS)


def _pillow_info(path: Path) -> PictureInfo:
    with _open(path) as image:
        return _tagged_info(*image.size, _exif_tags(image))


def _exif_tags(image: Image.Image) -> dict[Any, Any]:
    """By name. Viewers show a picture whose EXIF is damaged, so that is no error."""
    tags: dict[Any, Any] = {}
    with suppress(SyntaxError, ValueError, TypeError, KeyError, OSError, struct.error):
        exif = Image.Image.getexif(image)  # PNG's own method would decode the whole picture to look for it
        tags |= exif
        tags |= exif.get_ifd(ExifTags.IFD.Exif)
        tags |= exif.get_ifd(ExifTags.IFD.Interop)
    return {ExifTags.TAGS.get(key): value for key, value in tags.items()}


def _tagged_info(width: int, height: int, tags: dict[Any, Any]) -> PictureInfo:
    orientation = int(tags["Orientation"]) if tags.get("Orientation") in range(1, 9) else 1
    exposure = _exposure(tags.get("ExposureTime"), tags.get("ISOSpeedRatings"), tags.get("FNumber"))
    return PictureInfo(int(width), int(height), orientation, exposure, _taken(tags))


def _taken(tags: dict[Any, Any]) -> float | None:
    try:
        moment = datetime.strptime(str(tags.get("DateTimeOriginal"))[:19], "%Y:%m:%d %H:%M:%S").replace(tzinfo=UTC)
    except ValueError:  # a camera whose clock was never set writes blanks or zeros
        return None
    digits = str(tags.get("SubsecTimeOriginal", "")).strip("\0 ")
    return moment.timestamp() + (float(f"0.{digits}") if digits.isdecimal() else 0)


def _exposure(seconds: Any, iso: Any, f_number: Any) -> float | None:
    try:
        iso = iso[0] if isinstance(iso, tuple) else iso
        exposure = float(seconds) * float(iso or 100) / float(f_number or 1) ** 2  # manual lenses report no f-number
    except (TypeError, ValueError, IndexError, ZeroDivisionError):
        return None
    return exposure if 0 < exposure < 1e12 else None


def _decode_pillow(path: Path) -> Samples:
    with _open(path) as image:
        profile = image.info.get("icc_profile")
        space = parse_profile(profile) if profile else _named_space(image)
        if image.format == "PNG":
            chunks = _png_chunks(path)
            if len(chunks.get(b"cICP", b"")) == 4:  # it outranks a profile
                space = from_code_points(*chunks[b"cICP"][:2])
            if chunks[b"IHDR"][8] == 16:  # Pillow would keep 8 bits of it
                return Samples(_decode_opencv(path.read_bytes()), space or SRGB)
        if image.format == "HEIF" and image.info.get("bit_depth", 8) > 8:
            deep = require("pillow_heif", "photos").open_heif(path.read_bytes(), convert_hdr_to_8bit=False)
            return Samples(np.atleast_3d(np.array(deep)), space or SRGB)
        if profile and space is None and image.mode in ("RGB", "CMYK"):
            return Samples(np.asarray(_through_profile(image, profile)))
        mode = "L" if image.mode in ("1", "L", "LA") else "RGB"
        mode += "A" if image.has_transparency_data else ""
        return Samples(np.atleast_3d(np.asarray(image if image.mode == mode else image.convert(mode))), space or SRGB)


def _named_space(image: Image.Image) -> ColorSpace:
    if codes := image.info.get("nclx_profile"):
        return from_code_points(codes["color_primaries"], codes["transfer_characteristics"])
    if image.format == "PNG" and "srgb" not in image.info:
        encoding = image.info.get("gamma") or 1 / 2.2  # which is also how tools spell sRGB's curve
        curve = to_linear if abs(2.2 * encoding - 1) < 0.02 else gamma_curve(1 / encoding)
        white_first = image.info.get("chromaticity")
        return color_space(curve, (*white_first[2:], *white_first[:2]) if white_first else BT709)
    tags = _exif_tags(image)
    # A camera that is set to Adobe RGB embeds no profile, and says so in these two tags alone (DCF 2.0).
    is_adobe = tags.get("ColorSpace") == EXIF_UNCALIBRATED and tags.get("InteropIndex") == "R03"
    return color_space(gamma_curve(563 / 256), ADOBE_RGB) if is_adobe else SRGB


def _png_chunks(path: Path) -> dict[bytes, bytes]:
    """The start of each chunk that comes before the pixels."""
    chunks = {}
    with path.open("rb") as file:
        file.seek(8)
        while (head := file.read(8))[4:] not in (b"IDAT", b""):
            start, length = file.tell(), int.from_bytes(head[:4])
            chunks[head[4:]] = file.read(min(length, 16))
            file.seek(start + length + 4)
    return chunks


def _tiff_tags(path: Path) -> dict[str, Any]:
    """Pillow cannot open a TIFF of floating-point colours, even for its header."""
    import tifffile

    tifffile.logger().disabled = True
    with tifffile.TiffFile(path) as file:
        tags = {tag.name: tag.value for tag in file.pages.first.tags}
    tags |= tags.get("ExifTag") or {}
    fractions = (key for key in ("ExposureTime", "FNumber") if isinstance(tags.get(key), tuple))
    return tags | {key: tags[key][0] / (tags[key][1] or np.inf) for key in fractions}


def _tiff_info(path: Path) -> PictureInfo:
    tags = _tiff_tags(path)
    return _tagged_info(tags["ImageWidth"], tags["ImageLength"], tags)


def _decode_tiff(path: Path) -> Samples:
    tags, orientation = _tiff_tags(path), _tiff_info(path).orientation
    bits, model = np.max(tags.get("BitsPerSample", 1)), tags.get("PhotometricInterpretation")
    if bits <= 8 or model in (TIFF_PALETTE, TIFF_CMYK):
        samples = _decode_pillow(path)
        return replace(samples, values=unoriented(samples.values, orientation))  # Pillow turns it, as OpenCV does
    if model not in (TIFF_INVERTED, TIFF_GREY, TIFF_RGB):
        raise ValueError("its colours are not RGB or grey")
    count, colors = tags.get("SamplesPerPixel", 1), 3 if model == TIFF_RGB else 1
    is_half = bits == 16 and np.max(tags.get("SampleFormat", 1)) == TIFF_FLOAT
    is_planar = count > 1 and tags.get("PlanarConfiguration", 1) != 1
    if is_half or is_planar or count not in (1, 3, 4) or count > colors + 1:  # OpenCV garbles or refuses these
        check_limit(path, "samples", tags["ImageWidth"] * tags["ImageLength"] * count, 4 * MAX_PHOTO_PIXELS, _FLATTEN)
        values = _decode_tifffile(path, is_planar)[..., : colors + 1]
    else:
        values = unoriented(_decode_opencv(path.read_bytes()), orientation)
    is_float = values.dtype.kind == "f"
    if model == TIFF_INVERTED and not is_float:
        values[..., 0] = ~values[..., 0]
    premultiplied = count > colors and np.ravel(tags.get("ExtraSamples", 0))[0] == TIFF_PREMULTIPLIED
    if premultiplied and not is_float:  # it is the codes that were multiplied, not the light
        full = np.iinfo(values.dtype).max
        for row in values:
            row[:, :-1] = np.minimum(np.rint(row[:, :-1] / np.maximum(row[:, -1:], 1) * full), full)
    return Samples(values, parse_profile(tags.get("InterColorProfile", b"")) or SRGB, bool(premultiplied and is_float))


def _decode_tifffile(path: Path, is_planar: bool) -> Array:
    import tifffile

    try:
        values = tifffile.imread(path, key=0)
    except (ValueError, ImportError, NotImplementedError) as error:
        raise RelitError(f"{path}: the TIFF is cut short, or compressed in an unusual way. {_FLATTEN}") from error
    if values.dtype.kind not in "uf" or values.dtype == np.uint32:
        raise ValueError("its samples are of an unusual type")
    return np.moveaxis(values, 0, -1) if is_planar else np.atleast_3d(values)


def _through_profile(image: Image.Image, profile: bytes) -> Image.Image:
    from PIL import ImageCms

    try:
        converted = ImageCms.profileToProfile(
            image, io.BytesIO(profile), ImageCms.createProfile("sRGB"), ImageCms.Intent.RELATIVE_COLORIMETRIC, "RGB"
        )
    except ImageCms.PyCMSError:
        converted = None  # viewers ignore a damaged profile too
    return converted or image.convert("RGB")


def _decode_opencv(encoded: bytes) -> Array:
    import cv2

    cv2.utils.logging.setLogLevel(cv2.utils.logging.LOG_LEVEL_SILENT)
    values = cv2.imdecode(np.frombuffer(encoded, np.uint8), cv2.IMREAD_UNCHANGED)
    if values is None or values.dtype not in (np.uint8, np.uint16, np.float32, np.float64):
        raise ValueError("it is cut short, or its samples are of an unusual type")
    if values.ndim == 3 and values.shape[2] > 2:
        values[..., [0, 2]] = values[..., [2, 0]]
    return np.atleast_3d(values)


def _hdr_info(path: Path) -> PictureInfo:
    with path.open("rb") as file:
        _, _, body = file.read(65536).partition(b"\n\n")
    words = body.split(b"\n", 1)[0].split()
    if len(words) != 4 or words[::2] != [b"-Y", b"+X"]:
        raise ValueError("its header gives no size in the usual -Y +X order")
    return PictureInfo(int(words[3]), int(words[1]))


def _decode_hdr(path: Path) -> Samples:
    header, _, body = path.read_bytes().partition(b"\n\n")
    if b"32-bit_rle_xyze" in header:
        raise ValueError("its colours are XYZ, not RGB")
    # OpenCV fails on sound headers: those with no format, or with a line of just the wrong length.
    return Samples(_decode_opencv(b"#?RADIANCE\nFORMAT=32-bit_rle_rgbe\n\n" + body), LINEAR)


def _exr_info(path: Path) -> PictureInfo:
    return PictureInfo(*exr_size(path))


def _decode_exr(path: Path) -> Samples:
    return Samples(*decode_exr(path), premultiplied=True)


@contextmanager
def _open_raw(path: Path) -> Iterator[Any]:
    with path.open("rb") as file, require("rawpy", "photos").imread(file) as raw:
        yield raw


def _raw_info(path: Path) -> PictureInfo:
    with _open_raw(path) as raw:
        exposure = _exposure(raw.other.shutter_speed, raw.other.iso_speed, raw.other.aperture)
        clock = raw.other.timestamp  # in local time; 1970 where the file has none
        taken = clock.replace(tzinfo=UTC).timestamp() if clock.year > 1970 else None
        return PictureInfo(raw.sizes.width, raw.sizes.height, RAW_FLIP_TO_EXIF.get(raw.sizes.flip, 1), exposure, taken)


def _decode_raw(path: Path) -> Samples:
    with _open_raw(path) as raw:
        # Each automatic adjustment is off, so that a value means the same light in every photo.
        values = raw.postprocess(
            gamma=(1, 1), no_auto_bright=True, adjust_maximum_thr=0, use_camera_wb=True, output_bps=16, user_flip=0
        )
    return Samples(values, LINEAR)
