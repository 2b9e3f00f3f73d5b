"""The priors on small sources of light, on maps whose answer is plain."""

import math

import pytest
import torch

from relit.fit.losses.material import MaterialStep, sun_spread, unseen_light


def step_with(maps, **more):
    return MaterialStep(None, None, maps.log(), None, 1, 1, maps, **more)


def sky(*suns):
    """Dim, with a square on the horizon for each (column, side). All squares have the same energy."""
    maps = torch.full((1, 3, 128, 256), 0.01)
    for column, side in suns:
        maps[..., 64 : 64 + side, column : column + side] = 1e4 / side**2
    return maps


def test_a_blurred_sun_costs_the_entropy_of_its_texels_and_a_plain_sky_nothing():
    assert sun_spread(step_with(sky())) is None
    assert sun_spread(step_with(sky((50, 1)))) == pytest.approx(0, abs=0.01)
    assert sun_spread(step_with(sky((50, 3)))) == pytest.approx(math.log(9), rel=0.05)


def test_a_sharp_source_gains_no_energy_from_a_blurred_one():
    logs = sky((50, 1), (150, 3)).log().requires_grad_()
    sun_spread(step_with(logs.exp())).backward()
    assert logs.grad[..., :100].sum() == pytest.approx(0, abs=0.01)


def test_light_that_reaches_nothing_is_dimmed_but_the_level_of_all_light_is_free():
    seen, hidden = torch.zeros(2, requires_grad=True).unbind()
    maps, irradiance = sky((50, 1)) * seen.exp() + sky((150, 1)) * hidden.exp(), torch.ones(4, 3) * seen.exp()
    cost = unseen_light(step_with(maps, irradiance=irradiance, log_gain=torch.zeros(3)))
    by_seen, by_hidden = torch.autograd.grad(cost, (seen, hidden))
    assert by_hidden > 0.3
    assert by_seen + by_hidden == pytest.approx(0, abs=1e-4)
