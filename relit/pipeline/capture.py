"""`relit import`: a capture in any supported form -> `capture/`."""

from pathlib import Path
from tempfile import TemporaryDirectory

from relit.bundle.capture import Capture, load_capture
from relit.bundle.checkpoint import Checkpoints
from relit.bundle.layout import MASKING, POSES, REFUSAL_PREVIEW
from relit.bundle.points import save_points
from relit.capture.diagnosis import write_preview
from relit.capture.lamps.flow import align_stations
from relit.capture.options import ImportOptions
from relit.capture.pipeline import import_source
from relit.capture.points.choosing import object_points
from relit.capture.workspace import Workspace
from relit.core.allocator import keep_freed_memory
from relit.core.errors import RelitError
from relit.pipeline.capture_files import write_capture
from relit.pipeline.context import StageContext


def run(context: StageContext) -> None:
    keep_freed_memory()
    options = ImportOptions.from_json(context.options)
    with TemporaryDirectory(dir=context.out) as scratch:
        poses, masking = Checkpoints(context.root / POSES), Checkpoints(context.root / MASKING)
        preview, earlier = context.root / REFUSAL_PREVIEW, _earlier_capture(context.root)
        workspace = Workspace(Path(scratch), context.checkpoints, poses, masking, preview, earlier)
        imported = import_source(options, workspace, context.seed)
        write_capture(imported, context.settings.capture, context.out)
        if context.settings.capture.align:
            align_stations(load_capture(context.out).photos)
        save_points(context.out, object_points(imported, load_capture(context.out).fitting_photos))
    write_preview(imported.views, imported.report, context.out / "preview.png")


def _earlier_capture(root: Path) -> Capture | None:
    try:
        return load_capture(root / "capture")
    except (RelitError, OSError):  # there is none, or this import is to mend it
        return None
