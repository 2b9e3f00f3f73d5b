"""What `--preset` and `--set` change. `--set material.steps=100` names a section of `Settings` and a field."""

from dataclasses import dataclass, field
from typing import Any, Literal


def _ranged(default: float, least: float, most: float = 1e9) -> Any:
    return field(default=default, metadata={"min": least, "max": most})


@dataclass(frozen=True, kw_only=True)
class CaptureSettings:
    object_pixels: int = _ranged(1200, 16, 8192)  # most pixels along the longer side of the object in a stored photo
    # If given, it takes the place of that limit: the longer side that the whole frame is scaled to, at most.
    max_size: int | None = field(default=None, metadata={"min": 16, "max": 8192})
    align: bool = True  # by optical flow, the photos of a fixed camera whose object moved between lamps


@dataclass(frozen=True, kw_only=True)
class GeometrySettings:
    steps: int = _ranged(800, 1)  # an object that stereo cannot match takes 2.5 times as many, with fewer rays
    rays: int = _ranged(6144, 64, 1 << 20)  # in each step, and more as the grid gets finer
    resolution: int = _ranged(320, 16, 768)  # most voxels along the longest side; never finer than the photos' pixels
    smoothness: float = 1.0  # scales the prior against bending
    matching_steps: int = 5  # at each size of the photos, on the fine mesh and the cameras
    faces: int = _ranged(100_000, 100, 4_000_000)  # a user's scan keeps twice as many


@dataclass(frozen=True, kw_only=True)
class AtlasSettings:
    # The side of every texture, in texels. By default a texel is as fine as the photos' pixels, up to `max_size`.
    size: int | None = field(default=None, metadata={"min": 32, "max": 8192})
    max_size: int = _ranged(2560, 32, 8192)
    seconds: float = 90.0  # time limit of xatlas, after which a simpler unwrapping is used


@dataclass(frozen=True, kw_only=True)
class MaterialSettings:
    bsdf: Literal["principled", "paper"] = "principled"  # "paper": a diffuse texture and one rough conductor
    as_published: bool = False  # the NRTF paper's whole fit: that material and a 32 x 16 map, in traced steps alone
    kind: Literal["auto", "dielectric", "metal"] = "auto"  # what `--material` sets
    traced_steps: int = 60  # through the differentiable path tracer
    bounces: int = _ranged(3, 1, 8)  # of those paths
    steps: int = 1000  # with traced visibility and bounced light held still for a round
    rounds: int = _ranged(8, 1)
    pixels: int = _ranged(8192, 64, 1 << 20)  # in each step
    lights: int = _ranged(384, 8, 4096)  # patches of sky
    vertices: int = _ranged(200_000, 100, 2_000_000)  # about the most that the mesh has once its relief is carved
    smoothness: float = 1.0  # scales the prior on colour, roughness and metallic
    passes: int = _ranged(4, 1, 32)  # over the photos, each of which solves every texel
    sharpening_steps: int = _ranged(5, 1)  # Gauss-Seidel sweeps over the texels in each of those passes
    refine_shape: bool = True
    refine_poses: bool = True


@dataclass(frozen=True, kw_only=True)
class OlatSettings:
    points: int = _ranged(500_000, 100, 20_000_000)  # each seen from one direction, under 16 lights
    paths: int = _ranged(3, 1, 64)  # for each point
    bounces: int = _ranged(3, 0, 16)


@dataclass(frozen=True, kw_only=True)
class TrainSettings:
    olat_steps: int = 1200  # the first phase
    photo_steps: int = 600  # the second
    olat_weight: float = 1.0  # of the OLAT loss in the second phase
    light_weight: float = 1.0  # `nrtf`: of the term that keeps the light near the material fit's
    shadow_rays: int = _ranged(3, 1, 15)  # `field`: for each vertex and cell of the sky
    nrtf_width: int = _ranged(128, 8, 1024)
    nrtf_effort: float = 4.0  # `nrtf` has all transfer to learn, so it takes this many times the first phase's steps
    nrtf_as_published: bool = False  # the paper's losses and a fixed OLAT set, and no hint of the fitted material
    volume_steps: int = _ranged(2400, 2)  # `renerf`; `nerv` and `neural-rt` take two thirds as many
    near_lamps: bool = True  # `renerf`: false treats every lamp as distant
    keep_depth: bool = False  # `renerf`: go on supervising depth after the warm-up; for hard objects with good maps
    published: bool = False  # `renerf`'s transport and `neural-rt`'s bases as in their papers, with no added shading
    nerv_bounce: bool = True
    occlusion: Literal["learned", "hard"] = "learned"  # the shadows that `neural-rt` is trained with
    recovered_light: bool = True  # `neural-rt`: learn the material under `fit-material`'s map; false is the paper's way


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One section for each stage, named as its folder."""

    capture: CaptureSettings = CaptureSettings()
    geometry: GeometrySettings = GeometrySettings()
    atlas: AtlasSettings = AtlasSettings()
    material: MaterialSettings = MaterialSettings()
    olat: OlatSettings = OlatSettings()
    train: TrainSettings = TrainSettings()


PRESETS = {
    "draft": Settings(
        capture=CaptureSettings(object_pixels=600),
        geometry=GeometrySettings(steps=560, rays=4096, resolution=160, matching_steps=3, faces=40_000),
        atlas=AtlasSettings(max_size=1024),
        material=MaterialSettings(
            traced_steps=20, steps=400, rounds=4, pixels=6144, lights=192, vertices=50_000, passes=2
        ),
        olat=OlatSettings(points=150_000),
        train=TrainSettings(
            olat_steps=400, photo_steps=150, shadow_rays=2, nrtf_width=64, nrtf_effort=2.5, volume_steps=900
        ),
    ),
    "standard": Settings(),
    "high": Settings(
        capture=CaptureSettings(object_pixels=4096),
        geometry=GeometrySettings(steps=1600, rays=8192, resolution=384, matching_steps=8, faces=240_000),
        atlas=AtlasSettings(max_size=8192, seconds=240),
        material=MaterialSettings(
            traced_steps=100, steps=2400, rounds=12, pixels=16_384, lights=640, vertices=400_000, passes=5
        ),
        olat=OlatSettings(points=1_200_000, paths=4),
        train=TrainSettings(olat_steps=3000, photo_steps=1200, shadow_rays=4, nrtf_width=192, volume_steps=8000),
    ),
    # The NRTF paper's own recipe. A step on the photos costs two of the first phase, and the paper's hours are 8 to 16.
    "paper": Settings(
        atlas=AtlasSettings(size=512),
        material=MaterialSettings(as_published=True, traced_steps=600, bounces=5, pixels=4096, refine_poses=False),
        olat=OlatSettings(points=1_200_000, paths=4, bounces=4),
        train=TrainSettings(photo_steps=4800, nrtf_as_published=True),
    ),
}
