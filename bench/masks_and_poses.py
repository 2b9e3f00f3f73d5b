"""relit's own masks and poses, from a capture's photos alone, against those published with it."""

import json
import resource
import shutil
from pathlib import Path

import cv2
import numpy as np
from PIL import Image
from scipy.ndimage import map_coordinates

from bench.references import relit
from bench.speed import NOW, code_of
from bench.workbench import Figures, Workbench
from relit.bundle.capture import load_capture
from relit.bundle.layout import MASKING
from relit.capture.formats import read_posed
from relit.capture.mask_search import MaskFinder
from relit.capture.masking.kept import load_scene
from relit.capture.posing.earlier_frame import aligned
from relit.capture.views import overlap
from relit.io.pictures import read_mask

CAPTURES = ("helmet", "skull", "axe", "blowtorch", "hound", "cape", "head")
KEEPS_ITS_CAMERAS = "blowtorch"  # its photos lie too far apart for most of them to be posed


def masks(bench: Workbench) -> Figures:
    return {
        name: _scores(_capture(bench, name), bench.given.get(f"{name}-own-masks") or _imported(bench, name))
        for name in CAPTURES
    }


def point_again(bench: Workbench) -> Figures:
    bench.once(code_of, NOW)
    shutil.rmtree(bundle := bench.out / "helmet-pointed", ignore_errors=True)
    first, again = (
        _processor_seconds("import", _photos(bench, "helmet"), bundle, *flags)
        for flags in ((), ("--point", "007", 460, 200))
    )
    return {"First import, processor seconds": first, "`--point` again, over the first import": again / first}


def bare_fit(bench: Workbench) -> Figures:
    """The photos are imported over the whole capture, which lays their cameras on its own, where the truth is."""
    if not (bench.out / "helmet-bare").exists() and "helmet-bare" not in bench.given:
        relit("import", _capture(bench, "helmet"), bench.out / "helmet-bare")
    bundles = {
        "With poses and masks": bench.scene("helmet"),
        "JPEGs alone": bench.run(_photos(bench, "helmet"), "helmet-bare"),
    }
    return {
        label: {
            "Relit PSNR": bench.score("helmet", bundle)["relit"]["psnr"],
            "Normals, degrees": bench.score("helmet", bundle, "--surface")["normal_degrees"],
        }
        for label, bundle in bundles.items()
    }


def _capture(bench: Workbench, name: str) -> Path:
    return bench.source(name) / "capture" if name == "helmet" else bench.source(name)


def _photos(bench: Workbench, name: str) -> Path:
    if not (copy := bench.out / "photos" / name).exists():
        images = next(_capture(bench, name).glob("image*"))
        shutil.copytree(images, copy / images.name, copy_function=shutil.copyfile)
        if name == KEEPS_ITS_CAMERAS:
            cameras = json.loads((images.parent / "transforms.json").read_text())
            cameras["frames"] = [{k: v for k, v in frame.items() if k != "mask_path"} for frame in cameras["frames"]]
            (copy / "transforms.json").write_text(json.dumps(cameras))
    return copy


def _imported(bench: Workbench, name: str) -> Path:
    relit("import", _photos(bench, name), bundle := bench.out / f"{name}-own-masks")
    return bundle


def _processor_seconds(*command: object) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    relit(*command)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def _scores(capture: Path, bundle: Path) -> Figures:
    """Masks are compared in the stored photos' frames, at up to 1,024 pixels."""
    files = {path.stem: path for path in next(capture.glob("image*")).iterdir()}
    scene, _, grids = load_scene(bundle / MASKING)
    nodes = {view.name: grid for view, grid in zip(scene.views, grids, strict=True)}
    photos, finder, overlaps = load_capture(bundle / "capture").photos, MaskFinder(capture), []
    for photo in photos:
        ours, given = photo.silhouette(1024)[1], read_mask(finder.mask(files[photo.name]) or capture, 1024)
        at = np.meshgrid(*((np.arange(n) + 0.5) / n * (len(grids[0]) - 1) for n in ours.shape), indexing="ij")
        pixels = nodes[photo.name] / Image.open(files[photo.name]).size * given.shape[::-1] - 0.5
        x, y = (map_coordinates(pixels[..., axis], at, np.float32, order=1) for axis in (0, 1))
        overlaps.append(overlap(ours > 0.5, cv2.remap(given, x, y, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE) > 0.5))
    source = read_posed(capture)
    assert source
    published = {photo.path.stem: photo.source_from_camera for photo in source.photos}
    pairs = [(published[photo.name], photo.camera.world_from_camera) for photo in photos if photo.name in published]
    theirs, own = np.swapaxes(pairs, 0, 1)
    return {
        "Photos": len(files),
        "Posed": len(photos),
        "Median pose error, degrees": float(np.degrees(np.median(aligned(theirs, own, np.ones(len(own), bool))[1]))),
        "Mean IoU": float(np.mean(overlaps)),
        "Median IoU": float(np.median(overlaps)),
        "Worst IoU": min(overlaps),
    }
