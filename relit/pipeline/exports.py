"""Choosing and opening the model that an export reads."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from relit.bundle.bundle import BundleFolder
from relit.export.exporting import export
from relit.export.options import ExportOptions
from relit.pipeline import loading
from relit.pipeline.loading import MESH_MODEL, SOLID_MODEL
from relit.pipeline.variant import Variant


def export_bundle(bundle: BundleFolder, path: Path, options: ExportOptions, others: Mapping[str, Path]) -> list[Path]:
    variant = Variant(edit=options.edit, others=others)
    variant.check([options.model] if options.model else [])
    edit = loading.read_edit(bundle, variant)
    if edit and options.model is None and "model" in options.format_of(path).options:
        ready = loading.models_showing(bundle, edit)
        options = replace(
            options, model=SOLID_MODEL if SOLID_MODEL in ready and MESH_MODEL not in ready else MESH_MODEL
        )
    return export(bundle, path, options, lambda name: loading.open_model(bundle, name, variant))
