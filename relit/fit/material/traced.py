"""Mitsuba's differentiable path tracer as a torch function."""

from typing import Any

import torch
from torch import Tensor

from relit.tracing.differentiable import DifferentiableTracer, LitRays

_FORWARD_SAMPLES, _BACKWARD_SAMPLES = 8, 2


class _PathTraced(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, tracer: DifferentiableTracer, rays: LitRays, seed: int, *inputs: Tensor) -> Tensor:
        ctx.tracer, ctx.rays, ctx.seed, ctx.shapes = tracer, rays, seed, [tensor.shape for tensor in inputs]
        tracer.load(*(tensor.detach().numpy() for tensor in inputs))
        return torch.from_numpy(tracer.radiance(rays, _FORWARD_SAMPLES, seed))

    @staticmethod
    def backward(ctx: Any, *outputs: Tensor) -> tuple[Tensor | None, ...]:
        # Other paths than the forward pass took: with the same ones, the fit would also learn to hide their noise.
        flat = ctx.tracer.gradients(ctx.rays, outputs[0].numpy(), _BACKWARD_SAMPLES, ctx.seed + 1)
        return None, None, None, *(torch.from_numpy(g).view(shape) for g, shape in zip(flat, ctx.shapes, strict=True))


path_traced = _PathTraced.apply
