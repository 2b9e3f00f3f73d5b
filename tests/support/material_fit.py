"""The material's fits on photos that have no bundle."""

import numpy as np

from relit.bundle.checkpoint import Checkpoints
from relit.core.mesh import Asset
from relit.fit.loop import Trainer
from relit.fit.material.baking import pad_charts
from relit.fit.material.fit import MaterialFit
from relit.fit.material.texel_fit import TexelFit
from tests.support.analytic import camera_from, path_traced

SIZE = 128


def coarse_fit(photos, mesh, settings, folder, anchors=None):
    fit = MaterialFit(photos, mesh, anchors, SIZE, settings, 0)
    fit.run(Trainer(Checkpoints(folder)))
    return fit


def solved_asset(photos, mesh, textures, photometry, radiance, settings, checkpoints, relief=None):
    fit = TexelFit(photos, mesh, textures, photometry, radiance, relief, settings)
    Trainer(checkpoints).run("texels", fit, settings.passes)
    pad_charts(fit.mesh, textures)
    return Asset.packed(fit.mesh, textures)


def finished_asset(fit, photos, settings, folder):
    """The coarse fit's textures, solved against every pixel."""
    start = fit.mesh, fit.textures(SIZE, 0), fit.photometry, fit.radiance().detach()
    return solved_asset(photos, *start, settings, Checkpoints(folder))


def albedo_at(asset, *points):
    """Of places that can be seen from above."""
    camera = camera_from((0, 0, 4), 96)
    x, y, _ = camera.project(np.array(points, float))
    return path_traced(asset).prepare(camera).render_pass("albedo", [])[y.astype(int), x.astype(int), :3]
