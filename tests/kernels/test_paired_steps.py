"""Two steps at once, against plain steps."""

import threading

import numpy as np
import pytest
import torch

from relit.geometry.sdf import DistanceField
from relit.geometry.volume import Volume
from relit.kernels.grid import HashGrid
from relit.kernels.grid_kernels import GridShape
from relit.kernels.paired_steps import PairedSteps, backward
from relit.kernels.texture import Texture


def step_gradients(monkeypatch, cores, paired=True):
    """After each of three steps on a loss that reads every kind of table, and a dense layer."""
    monkeypatch.setenv("RELIT_THREADS", str(cores))
    torch.manual_seed(0)
    grid, texture, layer = HashGrid(GridShape(2, 3, 40, log2_rows=10)), Texture(9), torch.nn.Linear(16, 1)
    grid.table.data.normal_()
    texture.texels.data.normal_()
    field = DistanceField(Volume(torch.randn(12, 12, 12).numpy(), np.zeros(3, np.float32), 1.0))
    batches = torch.rand(3, 400, 3)

    def descend(index, _):
        points = batches[index]
        features = torch.cat([grid(points), texture(points[:, :2]), field.sample(2 + 7 * points)], 1)
        backward(layer(features).square().sum())
        return threading.current_thread()

    learned, gradients = [grid.table, texture.texels, *layer.parameters()], []
    pairs, rng = PairedSteps([field.handle, *learned]), np.random.default_rng(0)
    for index in range(3):
        thread = pairs.next(descend, range(index, 3), rng) if paired else descend(index, rng)
        assert (thread is threading.main_thread()) == (cores == 1 or index == 2)
        gradients += [torch.as_tensor(field.gradient).clone(), *(parameter.grad.clone() for parameter in learned)]
    return gradients


@pytest.mark.parametrize("cores", [1, 2, 4])
def test_each_step_adds_its_own_gradient_and_the_same_each_time(monkeypatch, cores):
    plain, at_once, again = (step_gradients(monkeypatch, *how) for how in ((1, False), (cores,), (cores,)))
    for expected, found, repeated in zip(plain, at_once, again, strict=True):
        assert expected.abs().max() > 0
        torch.testing.assert_close(found, expected, rtol=0, atol=1e-5 * float(expected.abs().max()))
        assert torch.equal(found, repeated)


@pytest.mark.parametrize("cores", [1, 2])
def test_a_pair_starts_from_one_place_and_draws_two_batches(monkeypatch, cores):
    monkeypatch.setenv("RELIT_THREADS", str(cores))
    place, slopes, draws = torch.tensor(8.0, requires_grad=True), [], set()
    pairs = PairedSteps([place])

    def descend(_, rng):
        backward(place.square() / 2)
        return rng.random()

    for index in range(4):
        draws.add(pairs.next(descend, range(index, 4), np.random.default_rng(index)))
        slopes.append(place.grad.item())
        place.data -= place.grad / 4
        place.grad.zero_()
    assert slopes == [8, 8, 4, 4] and len(draws) == 4
