"""What the object's surface looks like up close, learnt from all the photos at once.

The model tends to fill a handle or a ring with whatever shows through it, and a hull cannot carve what every mask
fills. But that stuff is background nearly everywhere else, so a classifier of small patches still tells it apart.
"""

from collections.abc import Sequence
from typing import Any

import cv2
import numpy as np
import torch
from torch.nn import functional
from torch.optim.adam import adam

from relit.capture.masking.segmenter import LOGITS_PX, Embedding
from relit.capture.views import shrink
from relit.core.arrays import Array

_SAMPLES_PER_PHOTO = 1500
_HIDDEN = 32
_STEPS = 240
_FORGIVING_FROM_STEP = 80  # from here the loss is bounded, so that wrong labels are given up on
_SURELY_NOT = 0.25
_ADAM: dict[str, Any] = dict(lr=1e-2, beta1=0.9, beta2=0.999, eps=1e-8, weight_decay=0, amsgrad=False, maximize=False)


def patch_features(srgb: Array, embedding: Embedding) -> torch.Tensor:
    """(LOGITS_PX ** 2, C): colour, and the model's finest features, which see little but texture."""
    color = cv2.cvtColor(shrink(srgb, (LOGITS_PX, LOGITS_PX)), cv2.COLOR_RGB2LAB)
    return torch.cat([torch.from_numpy(color).flatten(0, 1), embedding[0][0].flatten(1).T], dim=1).float()


class PatchClassifier:
    def __init__(self, features: Sequence[torch.Tensor], masks: Sequence[Array]) -> None:
        with torch.random.fork_rng(devices=[]), torch.enable_grad():
            torch.manual_seed(0)
            chosen = torch.randperm(LOGITS_PX**2)[:_SAMPLES_PER_PHOTO]
            samples = torch.cat([photo[chosen] for photo in features])
            labels = torch.cat([torch.from_numpy(mask).flatten()[chosen] for mask in masks]).float()
            self._mean, self._deviation = samples.mean(dim=0), samples.std(dim=0) + 1e-6
            self._network = torch.nn.Sequential(
                torch.nn.Linear(samples.shape[1], _HIDDEN), torch.nn.ReLU(), torch.nn.Linear(_HIDDEN, 1)
            )
            self._fit(self._standard(samples), labels)

    @torch.no_grad()
    def background(self, features: torch.Tensor) -> Array:
        """(LOGITS_PX, LOGITS_PX) bool: broad areas that surely do not look like the object."""
        chance = self._chances(self._standard(features)).reshape(LOGITS_PX, LOGITS_PX).numpy()
        unlike = (cv2.GaussianBlur(chance, (0, 0), 1) < _SURELY_NOT).astype(np.uint8)
        return cv2.morphologyEx(unlike, cv2.MORPH_OPEN, np.ones((5, 5), np.uint8)) > 0

    def _standard(self, features: torch.Tensor) -> torch.Tensor:
        return (features - self._mean) / self._deviation

    def _chances(self, standard: torch.Tensor) -> torch.Tensor:
        return self._network(standard)[:, 0].sigmoid()

    def _fit(self, samples: torch.Tensor, labels: torch.Tensor) -> None:
        learned: list[torch.Tensor] = list(self._network.parameters())
        means, squares = ([torch.zeros_like(part) for part in learned] for _ in range(2))
        counts = [torch.zeros(()) for _ in learned]
        # Without this, a small object would be given up on as well.
        weights = torch.where(labels > 0, (1 / labels.mean().clamp(min=1e-3) - 1).clamp(min=1), 1)
        for step in range(_STEPS):
            batch = torch.randint(len(samples), (1024,))
            loss = functional.binary_cross_entropy if step < _FORGIVING_FROM_STEP else functional.l1_loss
            errors = loss(self._chances(samples.index_select(0, batch)), labels[batch], reduction="none")
            slopes = list(torch.autograd.grad((errors * weights[batch]).mean(), learned))
            with torch.no_grad():  # the class `Adam` would take over a second to import torch's compiler
                adam(learned, slopes, means, squares, [], counts, fused=True, **_ADAM)
