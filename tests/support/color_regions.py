"""A stand-in for the model that makes masks, which reads a photo as regions of one colour, and photos for it."""

import cv2
import numpy as np

from relit.capture.masking.segmenter import LOGITS_PX, Candidate, packed
from relit.capture.views import Thumbnail
from tests.support.speckled_world import hit

MIDDLE, ASIDE = ((0, 0, 0), 0.55), ((0, 0, 0.85), 0.22)  # a red ball, and a green one above it


class ColorRegions:
    fingerprint = b""

    def __init__(self, *_):
        self.embedded = 0

    def embed(self, srgb):
        self.embedded += 1
        return packed([cv2.resize(srgb / 255, (LOGITS_PX // step,) * 2).transpose(2, 0, 1) for step in (1, 2, 4)])

    def propose(self, embedding, prompt):
        colors = embedding[0][0].numpy()
        columns, rows = (np.array(prompt.inside) * LOGITS_PX).astype(int).T
        pointed = colors[np.unique(colors[:, rows, columns].argmax(axis=0))].sum(axis=0)
        return [Candidate((20 * pointed - 10).astype(np.float32), 0.9)]


def photo(camera, name="photo", aside=ASIDE):
    distances = np.stack([hit(camera, [MIDDLE]), hit(camera, [aside]), np.full((camera.height, camera.width), 99)])
    return Thumbnail(name, camera, (255 * np.eye(3, dtype=np.uint8))[distances.argmin(axis=0)], None)
