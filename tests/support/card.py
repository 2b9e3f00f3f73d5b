"""A stand-in for a GPU. Its tensors claim torch's meta device but hold values, and mix with the host's as little as
CUDA's do. Its kernels run on numba's simulator."""

from contextlib import contextmanager
from functools import cache
from types import SimpleNamespace

import numba
import numpy as np
import pytest
import torch
from numba.cuda.simulator import kernel as simulator
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves, tree_map_only

from relit.core import devices
from relit.kernels import grid_kernels, launch_cuda
from relit.kernels.launch import beside
from relit.tracing import backend

DEVICE = torch.device("meta")
aten = torch.ops.aten
_TAKE_HOST_INDICES = aten.index.Tensor, aten.index_put.default, aten.index_put_.default, aten._index_put_impl_.default


class CardTensor(torch.Tensor):
    __torch_function__ = torch._C._disabled_torch_function_impl

    def __new__(cls, held):
        layout = {"strides": held.stride(), "storage_offset": held.storage_offset(), "dtype": held.dtype}
        tensor = torch.Tensor._make_wrapper_subclass(cls, held.shape, device=DEVICE, **layout)
        tensor.held = held
        return tensor

    @classmethod
    def __torch_dispatch__(cls, operator, types, args, kwargs):
        raise RuntimeError("This tensor has outlived its card.")


class Card(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.downloads = []  # the shape of each tensor that was copied to the host

    @classmethod
    def _should_skip_dynamo(cls):
        return False  # or torch spends seconds importing it

    def __torch_dispatch__(self, operator, types, args, kwargs=None):
        kwargs = dict(kwargs or {})
        given = (args[0], args[2:]) if operator in _TAKE_HOST_INDICES else (args, kwargs)
        tensors = [leaf for leaf in tree_leaves(given) if isinstance(leaf, torch.Tensor)]
        from_card = any(isinstance(leaf, CardTensor) for leaf in tree_leaves((args, kwargs)))
        to_card = kwargs["device"] == DEVICE if kwargs.get("device") else from_card
        if operator is aten.copy_.default:
            to_card = isinstance(args[0], CardTensor)
        elif from_card and any(tensor.is_cpu and tensor.ndim for tensor in tensors):
            raise RuntimeError(f"{operator} mixes tensors of the card and of the host.")
        if from_card and not to_card and operator in (aten.copy_.default, aten._to_copy.default):
            self.downloads.append(tuple(args[0].shape))
        if "device" in kwargs:
            kwargs["device"] = torch.device("cpu")
        held_args, held_kwargs = tree_map_only(CardTensor, lambda tensor: tensor.held, (args, kwargs))
        result = operator(*held_args, **held_kwargs)
        if held_args and result is held_args[0]:
            return args[0]
        return tree_map_only(torch.Tensor, CardTensor, result) if to_card else result


class _Uploads(TorchFunctionMode):
    """torch would drop the values of a tensor that it makes from data on the meta device."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs = kwargs or {}
        if function is torch.Tensor.new_tensor:
            return torch.tensor(args[1], dtype=args[0].dtype).to(args[0].device)
        if function in (torch.tensor, torch.as_tensor) and kwargs.get("device"):
            return function(*args, **kwargs | {"device": None}).to(kwargs["device"])
        return function(*args, **kwargs)


def _values(tensor):
    with torch._C._DisableTorchDispatch():
        return tensor.held.detach().numpy()


class _InPlace(simulator.ArgHint):
    def to_device(self, copies_back):
        return self.value


class _Simulator:
    """`numba.cuda`, as it is under NUMBA_ENABLE_CUDASIM, which can only be set before numba loads."""

    def __getattr__(self, name):
        return getattr(simulator._get_kernel_context(), name)

    def jit(self, function, device, cache):
        return function if device else simulator.FakeCUDAKernel(function, device=False)

    def as_cuda_array(self, tensor, sync):
        return _InPlace(_values(tensor))


@contextmanager
def simulated_card():
    with pytest.MonkeyPatch.context() as patch, _Uploads(), Card() as card:
        patch.setattr(launch_cuda, "cuda", _Simulator())
        patch.setattr(launch_cuda, "compiled", cache(launch_cuda.compiled.__wrapped__))
        patch.setattr(launch_cuda, "GRID", (2, 2))
        patch.setattr(launch_cuda, "ONE_BLOCK", (1, 3))
        yield card


@contextmanager
def chosen_card():
    """The stand-in as the process's device. For speed, its kernels are the CPU's, and so is its ray tracer."""

    def launch(kernel, arguments):
        assert all(isinstance(it, CardTensor) or np.isscalar(it) for it in arguments), kernel.source.__name__
        threads = numba.get_num_threads()
        numba.set_num_threads(1)  # work that is shared out for a GPU needs its atomic sums
        try:
            kernel.on_cpu(*(_values(it) if isinstance(it, CardTensor) else it for it in arguments))
        finally:
            numba.set_num_threads(threads)

    with simulated_card() as card, pytest.MonkeyPatch.context() as patch:
        patch.setattr(launch_cuda, "launch", launch)
        patch.setattr(devices, "_chosen", "meta")
        patch.setitem(backend._VARIANTS, "meta", backend._VARIANTS["cpu"])
        patch.setattr(grid_kernels.GridShape, "layout_beside", lambda shape, table: beside(table, shape.layout))
        yield card


@contextmanager
def compiling_card():
    """Once the simulator has run a kernel, numba-cuda and NVIDIA's compiler make PTX of it, for an H100."""
    for_cuda, cuda, launch = cache(launch_cuda.compiled.__wrapped__), launch_cuda.cuda, launch_cuda.launch

    def launch_and_compile(kernel, arguments):
        launch(kernel, arguments)
        values = (_values(it) if isinstance(it, CardTensor) else it for it in arguments)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(launch_cuda, "cuda", cuda)
            patch.setattr(launch_cuda, "compiled", for_cuda)
            patch.setattr(cuda.dispatcher, "get_current_device", lambda: SimpleNamespace(compute_capability=(9, 0)))
            function = for_cuda(kernel.source).py_func
            assert cuda.compile(function, tuple(map(numba.typeof, values)), cc=(9, 0), abi="numba")[0]

    with simulated_card() as card, pytest.MonkeyPatch.context() as patch:
        patch.setattr(launch_cuda, "launch", launch_and_compile)
        yield card
