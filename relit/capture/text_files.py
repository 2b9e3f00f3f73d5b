"""Reading the small text files that people keep beside a capture: lamps, rigs and edits."""

from pathlib import Path

from relit.capture.parsing import decoded
from relit.core.errors import RelitError
from relit.core.limits import check_limit

MOST_BYTES = 8 * 2**20


def read_text(path: Path, kind: str) -> str:
    """`kind` is what messages call the file, as in "a rig"."""
    if not path.is_file():
        raise RelitError(f"{path}: {'not a' if path.exists() else 'no such'} file. Give the path of {kind}.")
    check_limit(path, "bytes", path.stat().st_size, MOST_BYTES, f"Check that it is {kind}.")
    return decoded(path.read_bytes())
