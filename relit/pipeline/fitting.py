"""What the fitting stages share."""

from collections.abc import Callable, Sequence

import numpy as np

from relit.bundle.capture import Photo
from relit.core.arrays import Array
from relit.core.cameras import Camera
from relit.fit.loop import Trainer
from relit.io.files import write_json, write_preview
from relit.io.pictures import fitted_size, resized
from relit.pipeline.context import StageContext

_PREVIEW_SIDE, _PREVIEW_VIEWS = 256, 3


def trainer_for(context: StageContext) -> Trainer:
    return Trainer(context.checkpoints, context.seed)


def save_curves(context: StageContext, trainer: Trainer) -> None:
    write_json(context.out / "losses.json", trainer.curves)


def save_preview(
    context: StageContext, photos: Sequence[Photo], pictures: Callable[[Photo, Camera], list[Array]]
) -> None:
    """A row for each of a few photos: the photo, then what `pictures` makes for its camera at the preview's size."""
    rows = []
    for photo in photos[len(photos) // 6 :: max(1, len(photos) // _PREVIEW_VIEWS)][:_PREVIEW_VIEWS]:
        size = fitted_size(photo.camera.width, photo.camera.height, _PREVIEW_SIDE)
        tiles = [resized(photo.pixels(), size), *pictures(photo, photo.camera.resized(*size))]
        rows.append(np.hstack([tile[..., :3] for tile in tiles]))
    width = max(row.shape[1] for row in rows)
    write_preview(
        context.out / "preview.png", np.vstack([np.pad(r, ((0, 0), (0, width - r.shape[1]), (0, 0))) for r in rows])
    )
