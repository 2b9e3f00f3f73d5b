"""A step's batches on several cores, against the same batches in turn."""

import threading

import numpy as np
import pytest
import torch

from relit.geometry.sdf import DistanceField
from relit.geometry.volume import Volume
from relit.kernels.batches import backward, batch_count, in_batches
from relit.kernels.grid import HashGrid
from relit.kernels.grid_kernels import GridShape
from relit.kernels.texture import Texture


def step_gradients(monkeypatch, cores):
    """Of a loss that reads every kind of table, and a dense layer."""
    monkeypatch.setenv("RELIT_THREADS", str(cores))
    torch.manual_seed(0)
    grid, texture, layer = HashGrid(GridShape(2, 3, 40, log2_rows=10)), Texture(9), torch.nn.Linear(16, 1)
    grid.table.data.normal_()
    texture.texels.data.normal_()
    field = DistanceField(Volume(torch.randn(12, 12, 12).numpy(), np.zeros(3, np.float32), 1.0))

    def descend(points, _):
        features = torch.cat([grid(points), texture(points[:, :2]), field.sample(2 + 7 * points)], 1)
        backward(layer(features).square().sum())
        return threading.current_thread()

    learned = [grid.table, texture.texels, *layer.parameters()]
    threads = in_batches(descend, list(torch.rand(6, 400, 3)), [field.handle, *learned], np.random.default_rng(0))
    assert (threading.main_thread() in threads) == (cores == 1)
    return [torch.as_tensor(field.gradient), *(parameter.grad for parameter in learned)]


def test_batches_on_several_cores_add_the_same_gradients_each_time(monkeypatch):
    in_turn, at_once, again = (step_gradients(monkeypatch, cores) for cores in (1, 3, 3))
    for expected, found, repeated in zip(in_turn, at_once, again, strict=True):
        assert expected.abs().max() > 0
        torch.testing.assert_close(found, expected, rtol=0, atol=1e-5 * float(expected.abs().max()))
        assert torch.equal(found, repeated)


@pytest.mark.parametrize(("batches", "expected"), [(1, 1), (3, 3), (4, 4), (5, 4), (7, 4)])
def test_no_core_waits_for_a_last_batch(monkeypatch, batches, expected):
    monkeypatch.setenv("RELIT_THREADS", "4")
    assert batch_count(batches) == expected
