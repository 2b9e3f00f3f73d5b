"""Pictures to and from half floats. OpenCV converts them several times as fast as NumPy."""

import numpy as np

from relit.core.arrays import Array


def widened(picture: Array) -> Array:
    return _converted(picture, np.float32)


def narrowed(picture: Array) -> Array:
    return _converted(picture, np.float16)


def _converted(picture: Array, dtype: type) -> Array:
    import cv2

    depth = cv2.CV_32F if dtype is np.float32 else cv2.CV_16F
    return cv2.multiply(picture.reshape(len(picture), -1), 1, dtype=depth).reshape(picture.shape)
