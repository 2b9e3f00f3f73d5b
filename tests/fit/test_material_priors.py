"""Which way the priors on metal and on normals push."""

import pytest
import torch

from relit.fit.losses.material import MaterialStep, normal_deviation, paint_like_metal
from relit.fit.material.field import Material

GOLD, BLUE, BLACK = (0.9, 0.6, 0.2), (0.1, 0.2, 0.8), (0.03, 0.03, 0.03)


def step_of(parts, **more):
    """Sixteen rows for each colour and metallic."""
    rows = torch.tensor([[*color, 0.4, metallic, 0.5, 0.1, 0, 0] for color, metallic in parts]).repeat_interleave(16, 0)
    color, microfacet, offset = (part.clone().requires_grad_() for part in rows.split(3, 1))
    material = Material(color.log(), microfacet, offset, uniform=False)
    return MaterialStep(torch.zeros(len(rows), 3), material, None, None, 1, 1, **more)


def test_only_a_patch_of_the_metals_own_colour_is_drawn_to_metal():
    parts = [(GOLD, 0.1), (BLUE, 0.1), (BLACK, 0.5), (GOLD, 0.9), (GOLD, 0.9)]
    step = step_of(parts, metal_object=True)
    paint_like_metal(step).backward()
    patch, paint, black = step.material.microfacet.grad[:48:16, 1].tolist()
    assert patch < 0 and paint == black == 0
    assert paint_like_metal(step_of(parts)) is None


def test_burnt_out_paint_keeps_its_normals_more_firmly_than_a_glint_on_metal():
    clipped = torch.tensor([False, True, True]).repeat_interleave(16)
    step = step_of([(GOLD, 0.0), (GOLD, 0.0), (GOLD, 1.0)], clipped=clipped)
    normal_deviation(step).backward()
    usual, burnt, glint = step.material.normal_offset.grad[::16, 0].tolist()
    assert burnt > 10 * usual > 0 and glint == pytest.approx(usual)
