"""What the transfer fields learn from, and the paper's two phases of their training."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from relit.bundle.capture import Photo
from relit.capture.pixels import Rig, collect_pixels
from relit.core.arrays import Array, dot
from relit.core.lights import EnvironmentLight
from relit.fit.camera.photometry import Photometry
from relit.fit.camera.response import Response
from relit.fit.light.table import Table
from relit.fit.loop import Phase, Trainer, cosine_decay
from relit.fit.losses.objective import Term, minimise
from relit.geometry.surface import Scene, SurfacePoints
from relit.kernels.adam import Adam
from relit.models.mesh.losses import OLAT_PHASE, TransferStep
from relit.models.mesh.olat import OlatSamples
from relit.models.networks import Rates

_MOST_PIXELS = 1_000_000


@dataclass(frozen=True, eq=False)
class TrainingInputs:
    scene: Scene
    olat: OlatSamples
    photos: Sequence[Photo]  # with their refined poses
    gains: Array  # (P, 3)
    lights: dict[str, EnvironmentLight]  # in the order of LightGroups
    response: Response | None = None
    table: Table | None = None

    def photometry(self) -> Photometry:
        photometry = Photometry(self.photos, self.response or Response(self.photos)).requires_grad_(False)
        photometry.set_gains(self.gains)
        return photometry


@dataclass(frozen=True, eq=False)
class PhotoPoints:
    """Pixels of the photos, sorted by photo."""

    photo: Array
    color: Array
    surface: SurfacePoints
    pixel_widths: Array

    @classmethod
    def of(cls, inputs: TrainingInputs, draws: int, seed: int) -> "PhotoPoints":
        """Enough for so many to be drawn."""
        rig, pixels = Rig([photo.camera for photo in inputs.photos]), collect_pixels(inputs.photos, "object", seed)
        pixels = pixels.about(min(draws // 2 + 1000, _MOST_PIXELS), np.random.default_rng(seed))
        origins, directions = rig.rays(pixels)
        hits = inputs.scene.caster.intersect(origins, directions)
        rows = np.flatnonzero(hits.found & (dot(inputs.scene.face_normals[hits.face], directions) < -0.1))
        widths = np.full((len(rows), 1), rig.pixel_width, np.float32)
        color = pixels.rgba[rows, :3].astype(np.float32)
        return cls(pixels.photo[rows], color, inputs.scene.surface(hits[rows], -directions[rows]), widths)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        return np.sort(rng.integers(len(self.photo), size=count))


Draw = Callable[[int, np.random.Generator], TransferStep]  # from a step's index


def learn_olat(draw: Draw, rates: Rates, steps: int, trainer: Trainer) -> None:
    trainer.run("OLAT transfer", _phase(draw, OLAT_PHASE, rates, steps, warm_up=0.02), steps)


def learn_photos(draw: Draw, terms: Sequence[Term[TransferStep]], rates: Rates, steps: int, trainer: Trainer) -> None:
    trainer.run("photo transfer", _phase(draw, terms, rates, steps, warm_up=0.1), steps)


def _phase(draw: Draw, terms: Sequence[Term[TransferStep]], rates: Rates, steps: int, warm_up: float) -> Phase:
    adam = Adam(rates)

    def step(index: int, rng: np.random.Generator) -> dict[str, float]:
        losses = minimise(terms, draw(index, rng), index / steps)
        adam.step(cosine_decay(index / steps, floor=0.02, warm_up=warm_up))
        return losses

    return Phase(step, adam.state, adam.restore)
