"""JSON that people type or change by hand, where a slip must be shown and not passed over."""

import json
import unicodedata
from pathlib import Path
from typing import Any

from relit.core import values
from relit.core.errors import RelitError


def parse_json(text: str, path: Path) -> Any:
    """Names compare alike whichever way their accents were encoded."""

    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for key, value in pairs:
            if key in found:
                raise RelitError(f"{path}: {values.shown(key)} stands twice in {values.shown(found)}. Keep one.")
            found[key] = unicodedata.normalize("NFC", value) if isinstance(value, str) else value
        return found

    if not text.strip():
        raise RelitError(f"{path}: the file is empty. Save it again.")
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except (ValueError, RecursionError) as error:
        raise RelitError(
            f"{path}: it is not valid JSON ({error}). JSON is plain text with straight double quotes, no comments, "
            "and no comma after a last item."
        ) from None
