"""The file types that a bundle holds. Every reader turns a damaged file into one clear error."""

import io
import json
import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from relit.core.arrays import Array
from relit.core.color import to_srgb
from relit.core.errors import RelitError, ran_out_of_memory
from relit.core.limits import MAX_FLOAT_PIXELS, MAX_JSON_BYTES, check_limit
from relit.io.failures import hushed, raise_if_machine_fault, require_decoding_memory

_stdout_lock = threading.Lock()


def damaged(path: Path, cause: object) -> RelitError:
    return RelitError(f"{path}: cannot be read ({cause}). Restore it, or rerun the command that wrote it.")


@contextmanager
def written_aside(path: Path) -> Iterator[Path]:
    """Yield a path with the same suffix to write to. It takes the place of `path` only once it is whole."""
    aside = path.with_name(f".partial-{os.urandom(4).hex()}{path.suffix}")
    try:
        yield aside
        with aside.open("rb+") as file:
            os.fsync(file.fileno())
        os.replace(aside, path)
    except OSError as error:
        if error.errno and error.filename in (None, aside, str(aside)):
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            aside.unlink()


def read_json(path: Path, schema: Any = Any) -> Any:
    """Checked against a type that msgspec knows, and converted to it."""
    try:
        if path.stat().st_size > MAX_JSON_BYTES:
            raise ValueError(f"it is larger than the limit of {MAX_JSON_BYTES:,} bytes")
        return msgspec.convert(json.loads(path.read_bytes()), schema)
    except (OSError, ValueError, RecursionError) as error:
        raise damaged(path, error) from error


def write_json(path: Path, value: object) -> None:
    text = json.dumps(value, indent=1, ensure_ascii=False, allow_nan=False)
    # A file name that is not UTF-8 holds lone surrogates, and their backslash form is JSON's own.
    path.write_text(text, encoding="utf-8", errors="backslashreplace")


def read_arrays(path: Path) -> dict[str, Array]:
    from safetensors import SafetensorError
    from safetensors.numpy import load_file

    try:
        return load_file(path)
    except (OSError, SafetensorError, TypeError) as error:
        raise_if_machine_fault(path, error)
        raise damaged(path, error) from error


def write_arrays(path: Path, arrays: dict[str, Array]) -> None:
    """As safetensors. That library would copy every array twice, or else make a file that only its owner can read."""
    widest_first = sorted(arrays, key=lambda name: (-np.asarray(arrays[name]).itemsize, name))  # keeps each aligned
    ordered, header, end = [np.asarray(arrays[name], order="C") for name in widest_first], {}, 0
    for name, array in zip(widest_first, ordered, strict=True):
        kind = "BOOL" if array.dtype == bool else f"{array.dtype.kind.upper()}{8 * array.itemsize}"
        header[name] = {"dtype": kind, "shape": array.shape, "data_offsets": (end, end := end + array.nbytes)}
    text = json.dumps(header).encode()
    text += b" " * (-len(text) % 8)
    with path.open("wb") as file:
        file.writelines([len(text).to_bytes(8, "little"), text, *(array.reshape(-1).data for array in ordered)])


def open_exr(path: Path, header_only: bool = False, separate_channels: bool = False) -> Any:
    """An `OpenEXR.File`."""
    import OpenEXR

    # It cannot open a name that is not UTF-8, and is slower with a stream.
    source = str(path) if str(path).isprintable() else io.BytesIO(path.read_bytes())
    with _stdout_lock, hushed(), redirect_stdout(io.StringIO()) as printed:
        file = OpenEXR.File(source, separate_channels=separate_channels, header_only=header_only)
    if "Exception raised" in printed.getvalue():  # it prints that, and leaves the part out
        is_memory = "MemoryError" in printed.getvalue() or ran_out_of_memory(RuntimeError(printed.getvalue()))
        raise MemoryError if is_memory else ValueError("it is cut short or damaged")
    return file


def exr_headers(path: Path) -> list[dict[str, Any]]:
    """Each part's header. Refuses a file that is too large to decode, which a few kilobytes can be."""
    headers = [dict(part.header) for part in open_exr(path, header_only=True).parts]
    samples = sum(math.prod(window_size(header["dataWindow"])) * len(header["channels"]) for header in headers)
    check_limit(path, "samples", samples, 4 * MAX_FLOAT_PIXELS, "Save its RGB layer alone, or scale it down.")
    return headers


def window_size(window: tuple[Array, Array]) -> tuple[int, int]:
    low, high = window
    return int(high[0]) - int(low[0]) + 1, int(high[1]) - int(low[1]) + 1


def read_exr(path: Path) -> Array:
    """(H, W, C) float32 from a file that `write_exr` wrote."""
    try:
        require_decoding_memory(path, math.prod(window_size(exr_headers(path)[0]["dataWindow"])))
        (channel,) = open_exr(path).channels().values()
    except (OSError, RuntimeError, ValueError, IndexError, MemoryError) as error:
        raise_if_machine_fault(path, error)
        raise damaged(path, "not a whole EXR picture") from error
    return np.atleast_3d(channel.pixels).astype(np.float32)


def write_exr(
    path: Path, pixels: Array, half: bool = False, attributes: dict[str, str] | None = None, grainy: bool = False
) -> None:
    """Write (H, W), (H, W, 3) or (H, W, 4) losslessly, with any text attributes in its header.

    PIZ stores a `grainy` picture, such as a photo, in half the bytes and half the time of ZIP, and reads as quickly.
    """
    import OpenEXR

    name = "Y" if pixels.ndim == 2 else "RGBA"[: pixels.shape[2]]
    data = np.ascontiguousarray(pixels, np.float16 if half else np.float32)
    compression = OpenEXR.PIZ_COMPRESSION if grainy else OpenEXR.ZIP_COMPRESSION
    header = {"compression": compression, "type": OpenEXR.scanlineimage, **(attributes or {})}
    encoded = io.BytesIO()  # given a path, OpenEXR says nothing when a full disk cuts off the end of the file
    OpenEXR.File(header, {name: data}).write(encoded)
    path.write_bytes(encoded.getbuffer())


def encode_picture(pixels: Array, suffix: str, **options: Any) -> bytes:
    """The file of (H, W[, 3 or 4]) uint8 pixels, with Pillow's `options` for the format that `suffix` names."""
    from imageio.v3 import imwrite

    return imwrite("<bytes>", pixels, plugin="pillow", extension=suffix, **options)


def write_picture(path: Path, pixels: Array, **options: Any) -> None:
    path.write_bytes(encode_picture(pixels, path.suffix.lower(), **options))


def write_preview(path: Path, linear_rgb: Array) -> None:
    """Write (H, W, 3) linear values as an sRGB PNG."""
    write_picture(path, (to_srgb(linear_rgb) * 255).round().astype(np.uint8))
