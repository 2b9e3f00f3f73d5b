"""What the entries of an edit ask for, in the world's coordinates."""

from dataclasses import dataclass, field

import numpy as np

from relit.core.arrays import Array
from relit.editing.shapes import Region, Shape

PLASTIC_SPECULAR = 0.5  # a reflectance of 4%
MAIN = "main"  # the name of the bundle's own object


@dataclass(frozen=True, eq=False)
class Material:
    kind: str = "matte"  # or "plastic" or "metal"
    color: Array | None = None  # linear; None keeps the colour that is there
    roughness: float = 0.3

    @property
    def finish(self) -> tuple[float, float, float]:
        """Roughness, metallic and specular."""
        return (
            (1.0, 0.0, 0.0) if self.kind == "matte" else (self.roughness, float(self.kind == "metal"), PLASTIC_SPECULAR)
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Entry:
    where: str  # the file and the place in it, for messages
    target: str = MAIN


@dataclass(frozen=True, kw_only=True, eq=False)
class Repaint(Entry):
    """One of `color`, `tint`, `roughness` and `material` is given."""

    color: Array | None = None
    tint: Array | None = None
    roughness: float | None = None
    material: Material | None = None
    basis: int | None = None  # None is every basis
    region: Region | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Move(Entry):
    """A similarity: `linear` about a point, then `shift`."""

    linear: Array = field(default_factory=lambda: np.eye(3))
    shift: Array = field(default_factory=lambda: np.zeros(3))
    about: Array | None = None  # None is the centre of what moves
    part: Shape | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Wring(Entry):
    angle_rad: float
    line: Array | None = None  # (2, 3); None runs up through what is twisted
    part: Shape | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Cut(Entry):
    shape: Shape
    keep_inside: bool
    material: Material | None = None  # of the new faces; None is the mean of the object's own


@dataclass(frozen=True, kw_only=True, eq=False)
class AddShape(Entry):
    shape: Shape
    material: Material
    name: str | None = None  # None joins it to the target


@dataclass(frozen=True, kw_only=True, eq=False)
class AddCopy(Entry):
    name: str


@dataclass(frozen=True, kw_only=True, eq=False)
class AddBundle(Entry):
    name: str  # of the new object, and of the bundle on the command line
    at: Array | None = None  # None leaves it where its own source has it
    radius: float | None = None  # None keeps its size in its source's units


@dataclass(frozen=True, eq=False)
class Edit:
    name: str
    entries: tuple[Entry, ...]
    source_from_world: Array
    digest: str  # of what it says, however its file is laid out

    @property
    def others(self) -> list[str]:
        """The names of the bundles that it needs from the command line."""
        return [entry.name for entry in self.entries if isinstance(entry, AddBundle)]

    @property
    def mesh_objection(self) -> str | None:
        """Why the models that are built on the mesh cannot show it, if they cannot."""
        for entry in self.entries:
            if isinstance(entry, Cut):
                return f"{entry.where} needs a solid, and this model is a mesh. Use `--model neural-rt`."
            if isinstance(entry, Repaint) and entry.basis is not None:
                return f'{entry.where} names a "basis", and this model has none. Use `--model neural-rt`.'
        return None
