"""From a bundle to the files that `relit export` writes. Each format imports only what it needs."""

from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from relit.bundle.bundle import Bundle
from relit.bundle.layout import OWNED, command_for, model_folder
from relit.core.arrays import Array
from relit.core.errors import RelitError
from relit.core.mesh import Asset, Mesh
from relit.core.progress import warn
from relit.export import budget
from relit.export.options import ExportOptions
from relit.export.placement import placed
from relit.export.ply import encode_ply
from relit.export.subject import Subject
from relit.io.files import written_aside
from relit.models.protocol import Model, SurfaceModel
from relit.models.registry import DEFAULT_MODEL, MODELS
from relit.rendering.destinations import check_file

Files = dict[str, bytes]  # by name, the one that was asked for first


def export(bundle: Bundle, path: Path, options: ExportOptions, open_model: Callable[[str], Model]) -> list[Path]:
    """Write the kind of file that the suffix names. Returns every path written, `path` first."""
    options.check(path)
    _check_destination(bundle, path)
    files = WRITERS[path.suffix.lower()](Subject(bundle, options, open_model), path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:  # no file takes its place until all are written
        for name, content in files.items():
            stack.enter_context(written_aside(path.with_name(name))).write_bytes(content)
    return [path.with_name(name) for name in files]


def _check_destination(bundle: Bundle, path: Path) -> None:
    check_file(path)
    if any(path.resolve().is_relative_to(bundle.root.resolve() / name) for name in OWNED):
        raise RelitError(f"{path}: the bundle's stages own that folder. Write the export somewhere else.")


def _ply(subject: Subject, path: Path) -> Files:
    mesh = placed(budget.mesh_within(_mesh(subject), subject.options.faces), subject.file_from_world)
    return {path.name: encode_ply(mesh, subject.provenance().as_lines())}


def _glb(subject: Subject, path: Path) -> Files:
    from relit.export.gltf import encode_glb

    mesh, asset = _mesh_and_asset(subject)
    return {path.name: encode_glb(path.stem, mesh, asset, subject.file_from_world, subject.provenance())}


def _obj(subject: Subject, path: Path) -> Files:
    from relit.export.obj import encode_material, encode_obj

    mesh, asset = _mesh_and_asset(subject)
    shape = encode_obj(path.stem, mesh, asset is not None, subject.file_from_world, subject.provenance())
    return {path.name: shape, **(encode_material(path.stem, asset) if asset else {})}


def _hdr(subject: Subject, path: Path) -> Files:
    from relit.export.maps import encode_hdr

    return {path.name: encode_hdr(_recovered_map(subject), subject.provenance().as_lines())}


def _exr(subject: Subject, path: Path) -> Files:
    from relit.export.maps import encode_exr

    return {path.name: encode_exr(_recovered_map(subject), subject.provenance())}


def _html(subject: Subject, path: Path) -> Files:
    from relit.export.page.building import encode_page

    return {path.name: encode_page(path.stem, subject)}


def _mesh(subject: Subject) -> Mesh:
    name = subject.options.model
    return subject.latest_mesh() if name is None else subject.model(_surface_of(name)).mesh


def _surface_of(name: str) -> str:
    """The models on the fitted mesh all have `pbr`'s asset, which needs no training and no bake of an edit."""
    return "pbr" if MODELS[name].on_mesh else name


def _mesh_and_asset(subject: Subject) -> tuple[Mesh, Asset | None]:
    options = subject.options
    model = None if options.model is None else subject.model(_surface_of(options.model))
    if model is not None and options.model == "neural-rt":
        from relit.export.parts import baked_asset

        baked = baked_asset(model, options.faces, options.texture_size)
        return baked.mesh, baked
    if model is not None and not isinstance(model, SurfaceModel):
        warn(f"{options.model} is a volume, so only its mesh is written, with no textures. `--model pbr` has them.")
        return budget.mesh_within(model.mesh, options.faces), None
    if asset := subject.asset() if model is None else model.asset:
        asset = budget.asset_within(asset, options.faces, options.texture_size)
        return asset.mesh, asset
    mesh = budget.mesh_within(subject.latest_mesh(), options.faces)
    other = " `--model neural-rt` has them now." if subject.bundle.has(model_folder("neural-rt")) else ""
    warn(f"The mesh has no textures until `{command_for('material', subject.bundle.root)}` has run.{other}")
    return mesh, None


def _recovered_map(subject: Subject) -> Array:
    folders = {DEFAULT_MODEL: model_folder(DEFAULT_MODEL), "pbr": "material"}
    default = next((name for name in MODELS if subject.bundle.has(folders.get(name, model_folder(name)))), "pbr")
    name = subject.options.model or default
    return subject.recovered_map(subject.model(name), name)


WRITERS: dict[str, Callable[[Subject, Path], Files]] = {
    ".ply": _ply,
    ".glb": _glb,
    ".obj": _obj,
    ".html": _html,
    ".hdr": _hdr,
    ".exr": _exr,
}
