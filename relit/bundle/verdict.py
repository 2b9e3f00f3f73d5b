"""`material/verdict.json`: where the fit does not explain the photos."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from relit.core import values
from relit.io.files import damaged, read_json, write_json

_FILE = "verdict.json"
_MEANINGS = {
    "depth": "They see well below the fitted surface, so a hollow was probably closed.",
    "outline": "Its outline is not that of their masks, so the shape or the masks are wrong.",
    "color": "It renders in other colours than they show, so the shape, the material or the light is wrong.",
}


@dataclass(frozen=True)
class Fault:
    place: str  # such as "the top"
    evidence: str  # "depth", "outline" or "color"
    photos: list[str]  # that disagree, the worst first
    compared: int  # photos in all

    def sentence(self) -> str:
        photos = f"{len(self.photos)} photos (of {self.compared} compared), most of all with {self.photos[0]}"
        return f"{self.place} disagrees with {photos}. {_MEANINGS[self.evidence]}"


def save_verdict(folder: Path, faults: Sequence[Fault]) -> None:
    write_json(folder / _FILE, {"faults": [asdict(fault) for fault in faults]})


def load_verdict(folder: Path) -> list[Fault] | None:
    """None for a fit that was never judged."""
    if not (file := folder / _FILE).is_file():
        return None
    entries = values.sequence(values.mapping(read_json(file), str(file)).get("faults"), str(file))
    return [_fault(values.mapping(entry, str(file)), file) for entry in entries]


def _fault(entry: dict[str, Any], file: Path) -> Fault:
    place, evidence = (values.text(entry.get(key), f'{file}: "{key}"') for key in ("place", "evidence"))
    photos = [values.text(name, str(file)) for name in values.sequence(entry.get("photos"), f'{file}: "photos"')]
    if not photos or evidence not in _MEANINGS:
        raise damaged(file, "a fault has no photos, or an unknown kind of evidence")
    return Fault(place, evidence, photos, int(values.positive(entry.get("compared"), f'{file}: "compared"')))
