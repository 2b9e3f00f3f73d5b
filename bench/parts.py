"""The parts of the benchmark, under the headings and notes that docs/benchmarks.md gives them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from bench import (
    batch,
    blender,
    calibration,
    frames,
    growth,
    kernels,
    lamplight,
    lamps,
    large_import,
    masks_and_poses,
    objects,
    page,
    paper,
    quality,
    speed,
    standing,
    viewer,
)
from bench.workbench import Figures, Workbench


@dataclass(frozen=True)
class Part:
    measure: Callable[[Workbench], Figures]  # {label: value}, or {row: {column: value}}
    note: str = ""  # printed above its table


@dataclass(frozen=True)
class Section:
    title: str
    parts: dict[str, Part]
    note: str = ""
    side_by_side: bool = False  # one table, with a column for each part


def _under_maps(measure: Callable[[Path, Path], Figures], bench: Workbench) -> Figures:
    return {
        name: measure(bench.scene("cow"), bench.shared / f"data/envmaps/{name}.hdr") for name in ("courtyard", "city")
    }


def _frames(bench: Workbench) -> Figures:
    cases = [("cow", "courtyard"), ("cow", "studio"), *((name, "city") for name in ("cow", "brass", "helmet"))]
    return {
        f"{scene}, {sky}": frames.speed(bench.scene(scene), bench.shared / f"data/envmaps/{sky}.hdr")
        for scene, sky in cases
    }


def _exports(bench: Workbench) -> Figures:
    bundle = bench.scene("cow")
    return blender.measure_map(bundle) | page.measure(bundle, sheet=bench.out / "page.png")


SECTIONS = (
    Section(
        "Scenes with a truth",
        {name: Part(partial(objects.scene, name=name)) for name in ("helmet", *objects.SCENES)},
        "Rendered by Blender's Cycles. `helmet` is 48 phone-like photos of 1200 x 900, and the others are 64 renders "
        'of 400 x 300. "Relit" is new views under three new maps, after one RGB gain for all. "Unscaled" is without '
        "that gain, and so rests on a prior for brightness and tint, which `--anchor` replaces.",
        side_by_side=True,
    ),
    Section(
        "Real captures",
        {name: Part(partial(objects.capture, name=name)) for name in (*objects.CAPTURES, "cape")},
        "Every eighth photo is held out, and scored after a smooth warp and a tone curve for each. `blowtorch` is "
        "scored under a light that its fit never saw.",
        side_by_side=True,
    ),
    Section(
        "Bare photos",
        {
            "flowerpot": Part(objects.flowerpot, "27 phone photos must give one hollow piece of clay."),
            "masks-and-poses": Part(
                masks_and_poses.masks,
                "relit's own, against those published with a capture. `blowtorch` keeps its published cameras, since "
                "its photos lie too far apart. `hound`'s given masks hold part of its plinth.",
            ),
            "point-again": Part(
                masks_and_poses.point_again, "`helmet`'s 48 JPEGs, imported with the stand and then marked without it."
            ),
            "bare-fit": Part(masks_and_poses.bare_fit, "`helmet`, with the cameras that relit found laid on the true."),
            "turntable": Part(quality.turntable, "`head`, with its light taken to turn with the camera, and not."),
        },
    ),
    Section(
        "Presets and inputs",
        {
            "helmet-draft": Part(objects.helmet_draft),
            "skull-draft": Part(objects.skull_draft),
            "flowerpot-draft": Part(partial(objects.flowerpot, preset="draft")),
            "presets": Part(quality.presets, "`cow`."),
            "true-mesh": Part(quality.true_mesh, "`cow`, with its true mesh as a scan."),
            "several-lights": Part(
                quality.several_lights, "The object of `relit sample` under one light and under three, at `draft`."
            ),
            "units": Part(quality.units, "Relit PSNR of `cow` at `draft`, with all lengths multiplied."),
            "resuming": Part(growth.resuming, "Relit PSNR of `cow` at `draft`, killed once in each fit and resumed."),
        },
    ),
    Section(
        "Speed",
        {
            "cores": Part(speed.whole_runs, speed.TURNS_NOTE),
            "stages-on-cores": Part(partial(speed.cores, name="skull"), f"`skull`. {speed.CORES_NOTE}"),
            "earlier-builds": Part(speed.beside_earlier_builds, speed.EARLIER_NOTE),
            "posing": Part(speed.posing, speed.POSING_NOTE),
        },
    ),
    Section(
        "Large captures",
        {
            "more-photos": Part(growth.more_photos, "`relit sample` with 320 photos, against 32."),
            "more-pixels": Part(growth.more_pixels, "`relit sample`, enlarged."),
            "large-import": Part(lambda _: large_import.measure(100), "100 photos of 24 megapixels."),
            "batch": Part(lambda _: batch.measure(), "Six captures, of which one is bad, with one worker killed."),
        },
    ),
    Section(
        "Models",
        {
            "field-over-pbr": Part(objects.field_over_pbr, "What `field` gains on the real captures."),
            "pbr": Part(objects.scenes_by_pbr),
            "nrtf": Part(quality.nrtf, "`cow`."),
            "fit-light": Part(lamplight.fitted_light, "Fitted to five photos by lamplight, and scored on five more."),
            "scorers-light": Part(lamplight.scorers_light, lamplight.SCORER_NOTE),
            "ablation": Part(
                quality.ablation,
                "The paper's Table 2, for `nrtf` on `cow` at `draft`. There, relit PSNR falls from 24.76 to 10.03 "
                "without the OLAT loss. Its scenes and protocol differ, so compare the changes, not the levels.",
            ),
        },
    ),
    Section(
        "The NRTF paper's comparison",
        {f"paper-{name}": Part(partial(paper.over_baseline, scene=name)) for name in paper.SCENES},
        "`nrtf` against `pbr`, both at `--preset paper`, where `pbr` is the paper's path-traced baseline. On its own "
        "scenes the paper gains 1.4 dB relit and 5.2 dB for new views.",
    ),
    Section(
        "Known lamps",
        {
            "lamp-scenes": Part(lamps.scenes),
            "lamp-ablations": Part(lamps.ablations),
            "lamp-shifted": Part(lamps.shifted, "`renerf` on `candles`, with each photo shifted by up to 2 pixels."),
            "rti": Part(lamps.rti, "Real RTI sets: PSNR in sRGB over the whole frame, on every fifth lamp, held out."),
            "lamp-frames": Part(lamps.frames, "Seconds for a frame from a new camera, and for a further map."),
            "calibration": Part(lambda _: calibration.measure(), calibration.NOTE),
        },
        "`pointlit` has a point lamp for each of 100 photos. `candles` has wax and fur, 10 cameras and 16 near bars. "
        "Both are 256 x 192, and are scored under new lamps and views, with no gain.",
    ),
    Section(
        "Frames",
        {
            "frames": Part(
                _frames,
                "`field`, at the photos' size: 400 x 300, and 1200 x 900 for `helmet`. `courtyard` is soft, `city` "
                "has a sun, and `studio` has four wide ones.",
            ),
            "path-tracing": Part(partial(_under_maps, frames.beside_path_tracing), "`cow`, beside Mitsuba."),
            "flicker": Part(
                partial(_under_maps, frames.flicker),
                "The change between frames as the light turns, over that of converged path tracing.",
            ),
            "viewer": Part(lambda bench: viewer.measure(bench.scene("cow")), "From turning the light to a frame."),
        },
    ),
    Section(
        "Exports",
        {
            "asset": Part(
                standing.measure,
                "Cycles is compared with `pbr`. The sheet of markers is painted into the photos, not printed.",
            ),
            "page": Part(standing.measure_page, "The web page against `render`: two views of 1200 x 900, three maps."),
            "exports": Part(_exports, "The exported map, given back, and the web page, against `render`: `cow`."),
        },
    ),
    Section(
        "Kernels",
        {
            "kernels": Part(lambda _: kernels.measure(), "Each against its plain twin, with its gradient if any."),
            "limits": Part(lambda _: kernels.limits(), kernels.LIMITS_NOTE),
        },
    ),
)
PARTS = {name: part for section in SECTIONS for name, part in section.parts.items()}
