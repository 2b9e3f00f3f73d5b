"""What masking leaves in a bundle's `work/`, so that other marks need neither the model's slow step nor the source."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import astuple
from pathlib import Path

import numpy as np

from relit.bundle.capture import camera_to_json
from relit.bundle.checkpoint import Checkpoints
from relit.capture.masking import Mark, MaskingScene
from relit.capture.transforms import Frame
from relit.capture.views import Thumbnail
from relit.core.arrays import Array
from relit.core.errors import RelitError

GRID = np.stack(np.meshgrid(*[np.linspace(0, 1, 33)] * 2), -1)  # (x, y) fractions of a view


def save_scene(scene: MaskingScene, marks: Sequence[Mark], photo_pixels: Sequence[Array]) -> None:
    """`photo_pixels` says, for each view, where the user's photo shows the nodes of `GRID`."""
    assert scene.kept
    for index, (view, nodes) in enumerate(zip(scene.views, photo_pixels, strict=True)):
        facts = json.dumps({"name": view.name, "held_out": view.held_out, **camera_to_json(view.camera)}).encode()
        given = {} if view.mask is None else {"mask": view.mask}
        arrays = {"facts": np.frombuffer(facts, np.uint8), "srgb": view.srgb, "photo_pixels": nodes}
        scene.kept.save(f"view-{index}", arrays | given)
    rows = np.array(list(map(astuple, marks)), float)
    scene.kept.save("scene", {"points": scene.points, "views": np.array(len(scene.views)), "marks": rows})


def forget_scene(kept: Checkpoints) -> None:
    if kept.load("scene"):
        kept.save("scene", {"views": np.array(0)})


def load_scene(folder: Path) -> tuple[MaskingScene, list[Mark], list[Array]]:
    kept = Checkpoints(folder)
    try:
        saved = kept.load("scene") or {}
        pairs = [_view(kept.load(f"view-{index}") or {}, str(folder)) for index in range(saved["views"].item())]
        views, photo_pixels = zip(*pairs, strict=True)
        scene = MaskingScene(views, saved["points"].reshape(-1, 3), kept)
        scene.check(marks := [Mark(int(view), x, y, bool(on)) for view, x, y, on in saved["marks"].tolist()])
        return scene, marks, list(photo_pixels)
    except (OverflowError, IndexError, AttributeError, KeyError, TypeError, ValueError) as error:
        raise RelitError(
            f"{folder}: holds no whole record of masks that relit found. If the photos came with masks, edit them "
            "with `relit masks -o FOLDER`. Otherwise import the source again."
        ) from error


def embedding_key(model: bytes, srgb: Array) -> Array:
    return np.frombuffer(hashlib.sha256(model + str(srgb.shape).encode() + srgb.tobytes()).digest(), np.uint8)


def _view(saved: dict[str, Array], where: str) -> tuple[Thumbnail, Array]:
    """The bundle may be a stranger's."""
    facts = json.loads(saved["facts"].tobytes())
    frame = Frame(facts, "", where)
    camera = frame.lens((0, 0)).camera(frame.pose())
    size = camera.height, camera.width
    mask = saved["mask"].astype(np.uint8).reshape(size) if "mask" in saved else None
    srgb = saved["srgb"].astype(np.uint8).reshape(*size, 3)
    view = Thumbnail(str(facts["name"]), camera, srgb, mask, bool(facts["held_out"]))
    return view, np.nan_to_num(saved["photo_pixels"].reshape(GRID.shape))
