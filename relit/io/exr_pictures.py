"""The picture in a user's EXR file, which may hold many layers and parts, and only a window of its frame."""

from pathlib import Path
from typing import Any

import numpy as np

from relit.core.arrays import Array
from relit.io.color_profiles import ColorSpace
from relit.io.color_tags import BT709, color_space
from relit.io.files import exr_headers, open_exr, window_size

MAIN_LAYERS = ("", "composite.combined", "combined", "rgba", "rgb", "beauty", "image")  # the likeliest first


def exr_size(path: Path) -> tuple[int, int]:
    """Of the frame, from the header alone."""
    return window_size(exr_headers(path)[0]["displayWindow"])


def decode_exr(path: Path) -> tuple[Array, ColorSpace]:
    """(H, W, C) premultiplied floats of the whole frame."""
    try:
        parts = open_exr(path).parts
    except (RuntimeError, ValueError):  # it groups a layer's channels only where all have one type
        parts = open_exr(path, separate_channels=True).parts
    if not parts:
        raise ValueError("it is cut short")
    layers = [(name, pixels, part.header) for part in parts for name, pixels in _layers(part.channels).items()]
    _, pixels, header = min(layers, key=lambda layer: (layer[1].shape[2] < 3, _rank(layer[0])))
    pixels = pixels if pixels.dtype.kind == "f" else pixels.astype(np.float32)
    framed = _in_frame(pixels, header["dataWindow"], parts[0].header["displayWindow"])
    return framed, color_space(np.asarray, header.get("chromaticities", BT709))


def _layers(channels: dict[str, Any]) -> dict[str, Array]:
    """Each layer with colours; or else the grey picture."""
    planes = {name: channel.pixels for name, channel in channels.items()}
    layers = {"" if name in ("RGB", "RGBA") else name: pixels for name, pixels in planes.items() if pixels.ndim == 3}
    for prefix in (name[:-1] for name in planes if name == "R" or name.endswith(".R")):
        if {f"{prefix}G", f"{prefix}B"} <= planes.keys():
            layers[prefix[:-1]] = np.dstack([planes[prefix + key] for key in "RGBA" if prefix + key in planes])
    if layers:
        return layers
    if "RY" in planes:
        raise ValueError("it holds luminance and chroma, not RGB")
    grey = "Y" if "Y" in planes else next((name for name in planes if name != "A"), "A")
    return {grey: np.dstack([planes[name] for name in dict.fromkeys((grey, "A")) if name in planes])}


def _rank(layer: str) -> int:
    name = layer.lower()
    ranks = (rank for rank, main in enumerate(MAIN_LAYERS) if main in (name, name.rpartition(".")[2]))
    return next(ranks, len(MAIN_LAYERS))


def _in_frame(pixels: Array, data: tuple[Array, Array], display: tuple[Array, Array]) -> Array:
    """Compositors crop empty borders away, and renderers add overscan."""
    if np.array_equal(data, display):
        return pixels
    width, height = window_size(display)
    left, top = (int(data[0][axis]) - int(display[0][axis]) for axis in (0, 1))
    framed = np.zeros((height, width, pixels.shape[2]), pixels.dtype)
    shown = pixels[max(-top, 0) : max(height - top, 0), max(-left, 0) : max(width - left, 0)]
    framed[max(top, 0) :, max(left, 0) :][: shown.shape[0], : shown.shape[1]] = shown
    return framed
