"""The candidates of the trial compute what the plain twin does, so that their times can be compared."""

import pytest

from bench.backends import in_drjit, in_numba, in_torch
from bench.backends.problem import lit_points, worst_error

FLOAT32_SUMS = 1e-4


@pytest.mark.parametrize("candidate", [in_numba, in_drjit])
def test_values_and_gradients_agree_with_the_twin(candidate):
    problem, pull = lit_points(300, 48)
    wanted = in_torch.gather_with_gradient(*problem, pull)
    assert worst_error(candidate.gather_with_gradient(*problem, pull), wanted) < FLOAT32_SUMS


def test_the_cuda_launch_agrees_with_the_twin_on_the_simulator():
    assert in_numba.simulated_error() < FLOAT32_SUMS
