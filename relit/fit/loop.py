"""The training loop that every fit shares: progress, checkpoints, and a stop on NaN."""

import math
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from relit.bundle.checkpoint import Checkpoints
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.progress import track
from relit.kernels.memory import reusing_memory

_CURVE_POINTS = 100


class Fit(Protocol):
    def step(self, index: int, rng: np.random.Generator) -> float:
        """One update; returns the loss."""

    def state(self) -> dict[str, Array]: ...

    def restore(self, state: dict[str, Array]) -> None: ...


@dataclass(frozen=True)
class Trainer:
    checkpoints: Checkpoints
    seed: int = 0
    device: str = "cpu"
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)

    def run(self, name: str, fit: Fit, steps: int) -> None:
        """Random numbers and schedules depend on the step's index alone, so a resumed run goes on as it would have."""
        key, losses = name.replace(" ", "-"), []
        if (saved := self.checkpoints.load(key)) is not None:
            losses = saved.pop("losses").tolist()
            fit.restore(saved)

        def state() -> dict[str, Array]:
            return fit.state() | {"losses": np.array(losses)}

        with reusing_memory():
            for index in track(range(len(losses), steps), name):
                losses.append(fit.step(index, np.random.default_rng([self.seed, index])))
                if not math.isfinite(losses[-1]):
                    raise diverged(f"{name}, step {index}")
                self.checkpoints.save_if_due(key, state)
        final = state()
        if not all(np.isfinite(array).all() for array in final.values()):
            raise diverged(name)
        self.checkpoints.save(key, final)
        stride = max(1, steps // _CURVE_POINTS)
        self.curves[name] = [(at, float(np.mean(losses[at : at + stride]))) for at in range(0, steps, stride)]


def diverged(where: str) -> RelitError:
    return RelitError(
        f"The fit gave NaN ({where}), so nothing was saved. "
        "Look for a broken photo in capture/preview.png, or try another --seed."
    )


def cosine_decay(progress: float, floor: float = 0.05, warm_up: float = 0.02) -> float:
    """A learning rate's share at `progress` in [0, 1]."""
    return min(1, 0.1 + progress / warm_up) * (floor + (1 - floor) * (1 + math.cos(math.pi * progress)) / 2)
