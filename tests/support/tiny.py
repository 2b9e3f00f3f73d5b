"""Settings that take a capture of a few dozen pixels through every stage in seconds."""

SETTINGS = [
    "geometry.steps=160",
    "geometry.rays=1024",
    "geometry.resolution=48",
    "geometry.matching_steps=2",
    "geometry.faces=3000",
    "atlas.size=128",
    "material.traced_steps=4",
    "material.steps=120",
    "material.rounds=2",
    "material.pixels=1024",
    "material.lights=48",
    "material.vertices=2500",
    "olat.points=8000",
    "train.olat_steps=40",
    "train.photo_steps=10",
    "train.shadow_rays=1",
    "train.nrtf_width=32",
]
