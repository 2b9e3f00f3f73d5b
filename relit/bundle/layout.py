"""The names in a bundle, and the command that writes each folder."""

import shlex
from pathlib import Path

FORMAT_VERSION = 2
MANIFEST = "relit.json"
RECORD = "stage.json"
WORK = "work"
SCANS = "scans"
MODELS = "models"
EDITS = "edits"

COMMANDS = {
    "capture": "import",
    "geometry": "reconstruct",
    "atlas": "unwrap",
    "material": "fit-material",
    "olat": "synth-olat",
}
OWNED = (MANIFEST, *COMMANDS, MODELS, SCANS, "eval", EDITS, WORK)  # anything else in a bundle is the user's


def model_folder(model: str) -> str:
    return f"{MODELS}/{model}"


def model_of(folder: str) -> str | None:
    return folder.removeprefix(f"{MODELS}/") if folder.startswith(f"{MODELS}/") else None


def bake_folder(edit: str, model: str) -> str:
    return f"{EDITS}/{edit}/{model}"


def shell_word(path: Path | str) -> str:
    text = str(path)
    return shlex.quote(f"./{text}" if text.startswith("-") else text)


def command_for(folder: str, root: Path) -> str:
    """The shell command that writes a stage's folder."""
    if model := model_of(folder):
        return f"relit train {shell_word(root)} --model {shlex.quote(model)}"
    if folder.startswith(f"{EDITS}/"):
        _, edit, model = folder.split("/")
        return f"{command_for(model_folder(model), root)} --edit {shlex.quote(edit)}"
    source = " SOURCE" if folder == "capture" else ""
    return f"relit {COMMANDS[folder]}{source} {shell_word(root)}"
