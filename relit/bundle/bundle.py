"""Finding a bundle, checking that it is safe to read, and asking what it holds."""

import os
import stat
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from relit.bundle import layout
from relit.bundle.hashing import hash_value
from relit.bundle.lock import BundleBusy, locked
from relit.bundle.migration import migrated_manifest, migrated_record
from relit.bundle.swap import needs_recovery, recover
from relit.core.errors import RelitError
from relit.io.files import damaged, read_json

_RECORD_TYPES: dict[str, Any] = {
    "settings": dict,
    "options": dict,
    "inputs": dict,
    "outputs": dict,
    "seconds": int | float,
    "peak_memory_mb": int,
}
_DEEPEST_FOLDER = 16


@dataclass(frozen=True)
class Bundle:
    root: Path

    @classmethod
    def open(cls, path: Path | str | None = None) -> "Bundle":
        """The bundle at `path`, else at $RELIT_BUNDLE, else the nearest one at or above the working folder."""
        bundle = cls(find_root(path))
        if not os.path.lexists(bundle.root / layout.MANIFEST):
            cause = f"it has no {layout.MANIFEST}" if bundle.root.exists() else "there is no such folder"
            raise RelitError(f"{bundle.root}: not a bundle ({cause}). `relit import SOURCE BUNDLE` makes one.")
        for name in layout.OWNED:
            _refuse_links(bundle.root / name)
        bundle.manifest()
        if needs_recovery(bundle.root):
            # A busy bundle's writer does this itself, and a read-only one is still worth reading.
            with suppress(BundleBusy, OSError), locked(bundle.root):
                recover(bundle.root)
        return bundle

    def manifest(self) -> dict[str, Any]:
        path = self.root / layout.MANIFEST
        manifest = read_json(path)
        version = manifest.get("format") if isinstance(manifest, dict) else None
        if type(version) is not int or version < 1:
            raise damaged(path, "it has no format version")
        if version > layout.FORMAT_VERSION:
            raise RelitError(
                f"{path}: the bundle has format {version}, from a newer relit; "
                f"this one reads up to {layout.FORMAT_VERSION}. Upgrade relit."
            )
        return migrated_manifest(manifest)

    def has(self, folder: str) -> bool:
        return (self.root / folder / layout.RECORD).is_file()

    def require(self, *folders: str) -> None:
        """Fail, naming the command to run, unless every folder is there."""
        for folder in folders:
            if not self.has(folder):
                model = layout.model_of(folder)
                choice = f" --model {model}" if model else ""
                everything = f"relit run {layout.shell_word(self.root)}{choice}"
                shortcut = "" if folder == "capture" else f", or `{everything}` for all that is missing"
                raise RelitError(
                    f"{self.root / folder} is missing. Run `{layout.command_for(folder, self.root)}` first{shortcut}."
                )

    def record(self, folder: str) -> dict[str, Any]:
        """A stage's `stage.json`."""
        self.require(folder)
        path = self.root / folder / layout.RECORD
        record = read_json(path)
        for key, kind in _RECORD_TYPES.items():
            value = record.get(key) if isinstance(record, dict) else None
            if not isinstance(value, kind) or (kind is not dict and not 0 <= value < 1e15):
                raise damaged(path, f'its "{key}" is missing or wrong')
        return migrated_record(folder, record)

    def digest(self, folder: str) -> str:
        """One hash of all that a stage wrote."""
        return hash_value(self.record(folder)["outputs"])

    def changed_inputs(self, folder: str) -> list[str]:
        """The stages that have given a different result since this one read them."""
        inputs = self.record(folder)["inputs"]
        return [
            name for name in layout.COMMANDS if name in inputs and self.has(name) and inputs[name] != self.digest(name)
        ]

    def trained_models(self) -> list[str]:
        return sorted(record.parent.name for record in (self.root / layout.MODELS).glob(f"*/{layout.RECORD}"))


def find_root(path: Path | str | None) -> Path:
    if chosen := path or os.environ.get("RELIT_BUNDLE"):
        return Path(chosen)
    here = Path.cwd()
    for folder in (here, *here.parents):
        if (folder / layout.MANIFEST).exists():
            return folder
    raise RelitError(
        f"There is no bundle at or above {here}. Name one, set RELIT_BUNDLE, "
        "or make one with `relit run SOURCE BUNDLE`."
    )


def _refuse_links(path: Path, depth: int = 0) -> None:
    """With only plain files and folders in it, no relative path can lead out of a bundle, and no read can hang."""
    with suppress(FileNotFoundError):  # a writer may be clearing its work meanwhile
        mode = path.lstat().st_mode
        if stat.S_ISREG(mode):
            return
        if not stat.S_ISDIR(mode):
            raise RelitError(
                f"{path}: a bundle may hold only plain files and folders, not links or devices. "
                "Remove it, or put a copy of its target in its place."
            )
        if depth > _DEEPEST_FOLDER:
            raise damaged(path, "its folders nest too deeply")
        for child in path.iterdir():
            _refuse_links(child, depth + 1)
