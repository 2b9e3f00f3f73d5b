"""The report that `run` leaves in a bundle."""

from relit.bundle.bundle import BundleFolder
from relit.core.errors import RelitError, describe
from relit.core.progress import say, warn
from relit.evaluation.report import REPORT, write_report
from relit.pipeline.loading import open_capture, open_model
from relit.rendering.renderer import PREVIEW_SAMPLES, Renderer


def refresh_report(bundle: BundleFolder, model: str, outdated: bool) -> None:
    """The fit is whole without its report, so a failure here is only a warning."""
    path = bundle.root / REPORT
    try:
        if outdated or not path.exists():
            path.unlink(missing_ok=True)
            opened, capture = open_model(bundle, model), open_capture(bundle, model)
            write_report(path, bundle, model, Renderer(opened, capture, PREVIEW_SAMPLES.get(model)))
        say(f"To see how the fit came out, open {path}")
    except (RelitError, OSError, MemoryError) as error:
        warn(f"There is no report. {describe(error)}")
