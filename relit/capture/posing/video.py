"""Choosing sharp, well-spread frames of a video."""

from itertools import islice
from pathlib import Path

import cv2
import numpy as np

from relit.capture.posing.video_files import open_video, unreadable
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.limits import check_limit
from relit.core.progress import say, track, warn
from relit.io.pictures import resized

FRAMES_WANTED = 100
MAX_VIDEO_FRAMES = 216_000  # an hour at 60 a second

_MOST_JUDGED = 3000  # frames; a longer video is judged at even steps
_JUDGED_PX = 640
_LEAST_TRAVEL = 0.01  # of the picture's side, between chosen frames: less adds nothing new


def extract_frames(video: Path, folder: Path, count: int = FRAMES_WANTED) -> list[Path]:
    """Write up to `count` upright frames as PNG files, named by their number in the video."""
    numbers, sharpness, travel = _judge(video)
    chosen = set(numbers[choose_frames(sharpness, travel, count)].tolist())
    if len(chosen) < 3:
        raise RelitError(f"{video}: the view hardly changes. Film while you walk around the object, or turn it.")
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    with open_video(video) as reader:
        needed = max(chosen) + 1
        for number, frame in enumerate(track(islice(reader.frames(), needed), "Taking frames", needed)):
            if number in chosen:
                paths.append(folder / f"frame_{number:06}.png")
                reader.save(frame, paths[-1])
    say(f"Took {len(paths)} frames of {video.name}.")
    return paths


def choose_frames(sharpness: Array, travel: Array, count: int) -> Array:
    """Indices of the sharpest frame in each stretch. Stretches hold equal movement, so that a pause wastes none."""
    covered = np.cumsum(travel)
    stretch = max(covered[-1] / count, _LEAST_TRAVEL)
    stretches = np.minimum(covered // stretch, count - 1)
    return np.array([np.where(stretches == k, sharpness, -np.inf).argmax() for k in np.unique(stretches)])


def _judge(video: Path) -> tuple[Array, Array, Array]:
    """For the frames that were looked at: their numbers, their sharpness, and the movement since the one before."""
    rows, before, read = [], None, 0
    with open_video(video) as reader:
        promised = reader.promised_frames
        step = 1 + promised // _MOST_JUDGED
        for frame in track(reader.frames(), "Judging frames", promised or None):
            _check_length(video, max(promised, read))
            if read % step == 0:
                grey = reader.grey(frame, _JUDGED_PX)
                rows.append((read, cv2.Laplacian(grey, cv2.CV_32F).var(), _travel(before, grey)))
                before = grey
            read += 1
    if not rows:
        raise unreadable(video)
    if read < 0.9 * promised:
        warn(f"{video}: only {read} of its {promised} frames could be read. It may not have been copied whole.")
    numbers, sharpness, travel = np.array(rows).T
    return numbers.astype(int), sharpness, travel


def _travel(before: Array | None, after: Array) -> float:
    """How far the faster parts of the picture moved, as a share of its side. On a turntable most of it is still."""
    if before is None or before.shape != after.shape:
        return 0.0
    side = 160
    first, second = (resized(grey, (side, side)) for grey in (before, after))
    flow = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_ULTRAFAST).calc(first, second, None)  # type: ignore[call-overload]
    changed = cv2.absdiff(first, second) > 8  # on plain surfaces the flow is only noise
    return float(np.quantile(np.linalg.norm(flow, axis=-1) * changed, 0.98)) / side


def _check_length(video: Path, frames: int) -> None:
    check_limit(video, "frames", frames, MAX_VIDEO_FRAMES, "Trim it to the minutes that show the object.")
