"""Finding posed photos that lie in none of the usual folders, by their names alone."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path, PurePath

from relit.capture.finding import Finder, folded, listed, path_parts, picture_stem
from relit.core.errors import RelitError
from relit.core.progress import say
from relit.io.picture_formats import RAW_SUFFIXES

Likeness = tuple[int, bool, bool]  # trailing folders in common, the same suffix, and not RAW


def find_photos(finder: Finder, camera_file: Path, written: Sequence[str]) -> list[Path | None]:
    """The search is for when none is found, since it would take any picture of its name for a deleted photo."""
    found = [finder.photo(name) for name in written]
    if any(found) or not written:
        return found
    found = _by_name(finder, camera_file, written)
    if not any(found):
        beside = Finder(finder.root.absolute().parent)
        found = [beside.photo(name) for name in written]
    if any(found):
        say(f"Found the photos in {listed(sorted({str(path.parent) for path in found if path}))}.")
    return found


def photos_in_order(finder: Finder, count: int) -> tuple[Path, list[Path]]:
    """For formats that name no photo: the first usual folder that holds `count`, else the first that holds any."""
    folders = finder.photo_folders() or [finder.root]
    listings = [(folder, find(folder)) for folder in folders for find in (finder.pictures, finder.pictures_in)]
    return min(listings, key=lambda listing: (len(listing[1]) != count, not listing[1]))


def _by_name(finder: Finder, camera_file: Path, written: Sequence[str]) -> list[Path | None]:
    by_stem = defaultdict(list)
    for folder in (finder.top, *(folder for level in finder.levels(finder.top) for folder in level)):
        for path in finder.pictures_in(folder):
            by_stem[folded(path.stem)].append(path)
    ranked = []
    for name in (PurePath(*path_parts(name)) for name in written):
        namesakes = by_stem[folded(picture_stem(name.name))]
        ranked.append(sorted(((_likeness(name, path), path) for path in namesakes), reverse=True)[:2])
    # A deleted photo's namesake, such as its depth map, is less like its written path than the other photos are.
    bests = sorted(pair[0][0] for pair in ranked if pair)
    likely = [[entry for entry in pair if entry[0] >= max(pair[0][0], bests[len(bests) // 2])] for pair in ranked]
    if tie := next((pair for pair in likely if len(pair) > 1), None):
        raise RelitError(
            f"{camera_file}: both {tie[1][1]} and {tie[0][1]} are named as one of its photos. "
            "Put the photos that were posed in a folder named images beside it."
        )
    return [pair[0][1] if pair else None for pair in likely]


def _likeness(written: PurePath, path: Path) -> Likeness:
    folders = zip(written.parent.parts[::-1], path.parent.parts[::-1], strict=False)
    shared = sum(1 for _ in takewhile(lambda pair: folded(pair[0]) == folded(pair[1]), folders))
    return shared, written.suffix.lower() == path.suffix.lower(), path.suffix.lower() not in RAW_SUFFIXES
