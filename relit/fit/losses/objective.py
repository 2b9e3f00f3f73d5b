"""A sum of named losses, each with a weight that may change as the fit goes on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
import torch
from torch import Tensor

from relit.kernels.batches import backward

Step = TypeVar("Step")


@dataclass(frozen=True)
class Term(Generic[Step]):
    """`schedule` is factors on the weight at some shares of the fit, joined by straight lines.

    A loss returns None where it does not apply.
    """

    loss: Callable[[Step], Tensor | None]
    weight: float
    schedule: Sequence[tuple[float, float]] = ((0, 1),)

    def weight_at(self, progress: float) -> float:
        shares, factors = zip(*self.schedule, strict=True)
        return self.weight * float(np.interp(progress, shares, factors))


def switch(share: float, before: float, after: float) -> Sequence[tuple[float, float]]:
    """A schedule whose factor jumps at this share of the fit."""
    return (share, before), (share, after)


def minimise(terms: Sequence[Term[Step]], step: Step, progress: float, share: float = 1) -> dict[str, float]:
    """Add a share of the objective's gradient to the parameters, and return its weighted terms by name."""
    values, weights = {}, []
    for term in terms:
        if (weight := term.weight_at(progress)) and (value := term.loss(step)) is not None:
            values[term.loss.__name__] = value
            weights.append(share * weight)
    device = next(iter(values.values())).device
    weighted = torch.stack([value.to(device) for value in values.values()]) * torch.tensor(weights).to(device)
    backward(weighted.sum())
    return {term.loss.__name__: 0.0 for term in terms} | dict(
        zip(values, weighted.detach().cpu().tolist(), strict=True)
    )
