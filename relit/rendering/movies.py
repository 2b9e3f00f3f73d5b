"""MP4 and GIF files from 8-bit RGB frames."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

import numpy as np
from PIL import Image

from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.extras import require
from relit.io.files import written_aside

AddFrame = Callable[[Array], None]

PALETTE_FRAMES = 16
BAYER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]])


def open_movie(path: Path, fps: int) -> AbstractContextManager[AddFrame]:
    """Gives a function that takes each (H, W, 3) uint8 frame. The file appears only if all went well."""
    return _open_gif(path, fps) if path.suffix.lower() == ".gif" else _open_mp4(path, fps)


@contextmanager
def _open_mp4(path: Path, fps: int) -> Iterator[AddFrame]:
    """H.264 in 4:2:0, which every browser and phone plays."""
    av = require("av", "video")
    try:
        with (
            written_aside(path) as aside,
            av.open(str(aside.absolute()), "w", options={"movflags": "+faststart"}) as movie,
        ):
            stream = movie.add_stream("libx264", rate=fps, options={"crf": "17"})
            stream.pix_fmt = "yuv420p"
            codec = stream.codec_context
            codec.colorspace, codec.color_primaries, codec.color_trc = 1, 1, 13  # BT.709 with the sRGB curve

            def add(frame: Array) -> None:
                even = np.pad(frame, [(0, frame.shape[0] % 2), (0, frame.shape[1] % 2), (0, 0)], "edge")
                if not codec.is_open:
                    stream.height, stream.width = even.shape[:2]
                picture = av.VideoFrame.from_ndarray(even, format="rgb24")
                movie.mux(
                    stream.encode(picture.reformat(format="yuv420p", dst_colorspace="ITU709", dst_color_range="MPEG"))
                )

            yield add
            movie.mux(stream.encode())
    except av.FFmpegError as error:
        raise RelitError(f"{path}: cannot be encoded ({error}). Try a smaller --size, or a GIF.") from error


@contextmanager
def _open_gif(path: Path, fps: int) -> Iterator[AddFrame]:
    """One palette and a fixed dither for all frames, since either would shimmer if it changed."""
    frames: list[Array] = []
    yield frames.append
    palette = Image.fromarray(np.concatenate(frames[:: len(frames) // PALETTE_FRAMES + 1])).quantize(256)
    rows, columns = np.indices(frames[0].shape[:2]) % len(BAYER)
    dither = (BAYER[rows, columns, None] - 7.5) / 3
    first, *rest = (
        Image.fromarray(np.clip(frame + dither + 0.5, 0, 255).astype(np.uint8)).quantize(
            palette=palette, dither=Image.Dither.NONE
        )
        for frame in frames
    )
    ends = np.round(np.arange(len(frames) + 1) * 100 / fps)  # a GIF counts in hundredths of a second
    durations = [int(step) * 10 for step in np.diff(ends)]
    with written_aside(path) as aside:
        first.save(
            aside, "GIF", save_all=True, append_images=rest, duration=durations if rest else durations[0], loop=0
        )
