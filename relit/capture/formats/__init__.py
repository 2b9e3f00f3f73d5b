"""The posed source formats. Each is one module, with `find` and `read`, and one line in `FORMATS`."""

import os
from pathlib import Path
from typing import Protocol

from relit.capture.finding import PHOTO_FOLDERS, Finder
from relit.capture.formats import colmap, idr, llff, meshroom, metashape, nerf, stanford_orb, tensoir
from relit.capture.source import Source
from relit.core.errors import RelitError
from relit.core.progress import say, warn


class Format(Protocol):
    def find(self, finder: Finder) -> list[Path]:
        """This format's camera files in the source folder; none if the source is of another format."""

    def read(self, finder: Finder, files: list[Path]) -> Source: ...


# In order of preference where a folder holds several, each with the suffix by which a user can name its file.
FORMATS: tuple[tuple[Format, tuple[str, ...]], ...] = (
    (stanford_orb, ()),
    (nerf, (".json",)),
    (colmap, (".bin", ".txt")),
    (metashape, (".xml",)),
    (meshroom, (".sfm",)),
    (idr, (".npz",)),
    (llff, (".npy",)),
    (tensoir, ()),
)


def read_posed(source: Path) -> Source | None:
    """Read a source folder or a camera file. None for a video, or a folder with no cameras."""
    if not source.exists():
        raise RelitError(f"{source}: no such file or folder. Give the folder that holds the photos.")
    if not source.is_dir():
        named = [form for form, suffixes in FORMATS if source.suffix.lower() in suffixes]
        if source.suffix.lower() == ".json" and meshroom.has_poses(source):
            named = [meshroom]
        return named[0].read(Finder(source.parent), [source]) if named else None
    finder = Finder(source)
    if found := _recognise(finder):
        return found[0].read(finder, found[1])
    project = source.absolute().parent
    if source.absolute().name.lower() in PHOTO_FOLDERS and os.access(project, os.R_OK) and _recognise(Finder(project)):
        warn(f"{project} holds cameras, which are not used. Give that folder as the source to use them.")
    return _read_subfolder(finder)


def _recognise(finder: Finder) -> tuple[Format, list[Path]] | None:
    return next(((form, files) for form, _ in FORMATS if (files := form.find(finder))), None)


def _read_subfolder(finder: Finder) -> Source | None:
    """An unpacked archive, or a sample beside its truth, has its cameras in a folder below."""
    for folders in finder.levels(finder.root):
        if posed := {folder: found for folder in folders if (found := _recognise(Finder(folder)))}:
            break
    else:
        return None
    folder, (form, files) = next(iter(posed.items()))
    if len(posed) > 1:
        raise RelitError(f"{finder.root}: holds several captures. Name one, such as {folder}, or use `relit batch`.")
    say(f"Using the cameras in {folder}.")
    return form.read(finder if finder.photo_folders() else Finder(folder, finder.root), files)
