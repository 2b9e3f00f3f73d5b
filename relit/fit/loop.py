"""The training loop that every fit shares: progress, checkpoints, and a stop on NaN."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from relit.bundle.checkpoint import Checkpoints
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.progress import track
from relit.kernels.memory import reusing_memory

_CURVE_POINTS = 100
_LOG = "log."  # the checkpoint's arrays that hold the losses so far


class Fit(Protocol):
    def step(self, index: int, rng: np.random.Generator) -> float | dict[str, float]:
        """One update; returns the loss, or its terms by name. Every step names the same terms."""

    def state(self) -> dict[str, Array]: ...

    def restore(self, state: dict[str, Array]) -> None: ...


@dataclass
class Phase:
    """One of several phases of a fit, which share their state."""

    step: Callable[..., float | dict[str, float]]
    state: Callable[..., dict[str, Array]]
    restore: Callable[..., None]


@dataclass(frozen=True)
class Trainer:
    checkpoints: Checkpoints
    seed: int = 0
    curves: dict[str, list[tuple[int, float]]] = field(default_factory=dict)

    def run(self, name: str, fit: Fit, steps: int, period: int = 1) -> None:
        """Random numbers and schedules depend on the step's index alone, so a resumed run goes on as it would have.

        A fit that works something out anew every `period` steps is saved only just before it does.
        """
        key, losses = name.replace(" ", "-"), {name: list[float]()}
        if (saved := self.checkpoints.load(key)) is not None:
            losses = {at.removeprefix(_LOG): saved.pop(at).tolist() for at in list(saved) if at.startswith(_LOG)}
            fit.restore(saved)
            del saved

        def state() -> dict[str, Array]:
            return fit.state() | {_LOG + term: np.array(values) for term, values in losses.items()}

        with reusing_memory():
            for index in track(range(len(losses[name]), steps), name):
                loss = fit.step(index, np.random.default_rng([self.seed, index]))
                for term, value in loss.items() if isinstance(loss, dict) else ():
                    losses.setdefault(f"{name}: {term}", []).append(value)
                losses[name].append(sum(loss.values()) if isinstance(loss, dict) else loss)
                if not math.isfinite(losses[name][-1]):
                    raise diverged(f"{name}, step {index}")
                if (index + 1) % period == 0:
                    self.checkpoints.save_if_due(key, state)
        final = state()
        if not all(np.isfinite(array).all() for array in final.values()):
            raise diverged(name)
        self.checkpoints.save(key, final)
        stride = max(1, steps // _CURVE_POINTS)
        for term, values in sorted(losses.items()):
            self.curves[term] = [(at, float(np.mean(values[at : at + stride]))) for at in range(0, steps, stride)]


def diverged(where: str) -> RelitError:
    return RelitError(
        f"The fit gave NaN ({where}), so nothing was saved. "
        "Look for a broken photo in capture/preview.png, or try another --seed."
    )


def cosine_decay(progress: float, floor: float = 0.05, warm_up: float = 0.02) -> float:
    """A learning rate's share at `progress` in [0, 1]."""
    return min(1, 0.1 + progress / warm_up) * (floor + (1 - floor) * (1 + math.cos(math.pi * progress)) / 2)
