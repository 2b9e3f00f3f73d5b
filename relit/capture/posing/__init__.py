"""Photos and videos that come without cameras."""

from relit.capture.posing.colmap import PosedPhoto
from relit.capture.posing.posing import pose_photos
from relit.capture.posing.video import extract_frames
from relit.capture.posing.video_files import is_video

__all__ = ["PosedPhoto", "extract_frames", "is_video", "pose_photos"]
