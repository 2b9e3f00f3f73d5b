"""The choices of an import, as the stage receives them and the bundle remembers them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relit.capture.masking import DEFAULT_MODEL
from relit.core import values
from relit.core.errors import UsageError


@dataclass(frozen=True, kw_only=True)
class ImportOptions:
    source: Path
    holdout: int = 0
    up: str | None = None
    turntable: bool | None = None  # None: detect it
    light_groups: tuple[str, ...] = ()  # "folders", or NAME=PATTERN
    masks: Path | None = None
    points: tuple[tuple[str, float, float], ...] = ()  # VIEW X Y on the object
    mask_model: str = DEFAULT_MODEL
    scale: float | None = None  # metres between the two marked points
    scale_marks: tuple[tuple[str, float, float, float, float], ...] = ()
    flash: bool = False
    flash_offset: tuple[float, ...] = (0, 0, 0)  # right, up and back from the lens
    lp: Path | None = None  # None: look beside the photos
    lp_distance: float | None = None  # None: the lamps are distant
    rig: Path | None = None
    dark: Path | None = None
    depth: Path | None = None
    depth_unit: float | None = None
    holdout_lights: int = 0

    @classmethod
    def from_json(cls, options: dict[str, Any]) -> "ImportOptions":
        """Remembered flags come from a file that anyone may have written, so each is checked."""
        if not options.get("source"):
            raise UsageError("There is no source to import. Run `relit import SOURCE BUNDLE`.")
        readers: dict[str, Any] = {
            "source": _path,
            "holdout": lambda value, flag: int(values.number(value, flag)),
            "up": values.text,
            "turntable": lambda value, _: bool(value),
            "light_groups": lambda rules, flag: tuple(values.text(rule, flag) for rule in values.sequence(rules, flag)),
            "masks": _path,
            "points": lambda value, flag: _marks(value, flag, 2),
            "mask_model": values.text,
            "scale": values.number,
            "scale_marks": lambda value, flag: _marks(value, flag, 4),
            "flash": lambda value, _: bool(value),
            "flash_offset": lambda value, flag: tuple(values.numbers(value, flag, (3,)).tolist()),
            "lp": _path,
            "lp_distance": values.number,
            "rig": _path,
            "dark": _path,
            "depth": _path,
            "depth_unit": values.number,
            "holdout_lights": lambda value, flag: int(values.number(value, flag)),
        }
        options = {"flash": options.get("flash_offset") is not None} | options
        given = (key for key in readers if options.get(key) is not None)
        return cls(**{key: readers[key](options[key], f'The import option "{key}"') for key in given})

    def __post_init__(self) -> None:
        if self.holdout < 0 or self.holdout == 1:
            raise UsageError(f"--holdout {self.holdout} leaves no photo to fit. Give 2 or more, or 0 for none.")
        if self.holdout_lights < 0 or self.holdout_lights == 1:
            raise UsageError(f"--holdout-lights {self.holdout_lights} leaves no lamp. Give 2 or more, or 0 for none.")
        if self.flash and self.lp:
            raise UsageError("--flash and --lp each give the photos their lamps. Drop --lp, or give --no-flash.")
        for flag, length in (("--lp-distance", self.lp_distance), ("--depth-unit", self.depth_unit)):
            if length is not None and length <= 0:
                raise UsageError(f"{flag} {length:g} is no length. Give one above zero.")
        if self.scale is None and self.scale_marks:
            raise UsageError("--scale-mark needs --scale METRES, the distance between its two points.")
        if self.scale is not None and not 1e-9 < self.scale < 1e9:
            raise UsageError(f"--scale {self.scale:g} is no distance. Give the metres between the two points.")
        if self.scale is not None and len(self.scale_marks) < 2:
            raise UsageError("--scale needs --scale-mark VIEW X1 Y1 X2 Y2 for each of two photos or more.")


def _path(value: Any, _: str) -> Path:
    return Path(str(value))


def _marks(value: Any, where: str, count: int) -> tuple[Any, ...]:
    marks = (values.sequence(mark, where) for mark in values.sequence(value, where))
    return tuple((*map(str, mark[:1]), *values.numbers(mark[1:], where, (count,)).tolist()) for mark in marks)
