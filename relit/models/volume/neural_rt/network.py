"""The learned parts besides shape: basis BSDFs, their weights, occlusion, and the lighting field."""

import torch
from torch import Tensor, nn

from relit.core.arrays import Array
from relit.core.devices import chosen_device
from relit.geometry.sdf_tracing import OPAQUE
from relit.kernels.grid import HashGrid
from relit.kernels.grid_kernels import GridShape
from relit.kernels.mlp import Mlp
from relit.models.networks import encode
from relit.models.registry import BASES
from relit.models.volume.neural_rt import tables
from relit.shading import bsdf

LEARNED = BASES - 2  # the last two are analytic: a matte one and a GGX plastic
_WEIGHTS = GridShape(levels=5, coarsest=8, finest=256, log2_rows=18)
_OCCLUSION, _LIGHTING = GridShape(levels=2, coarsest=4, finest=12), GridShape(levels=3, coarsest=5, finest=40)
_PEAKS = torch.tensor([0.04, 0.1, 0.25]).square()  # GGX alpha squared of the shapes that a learned basis is given
_WIDTH = 16
_MOST_FILL = 0.1  # more would let it paint over a wrong shape


class Bases(nn.Module):
    """Each learned basis is a network of its own (eq. 6), whose outputs scale a colour and three highlights.

    As `published`, they give the colour alone, and must draw any highlight themselves.
    """

    def __init__(self, published: bool) -> None:
        super().__init__()
        self._published = published
        self.log_colors = nn.Parameter(torch.full((BASES, 3), -1.0))
        self.log_alpha = nn.Parameter(torch.tensor(-2.0))
        self.first, self.first_bias = (nn.Parameter(torch.randn(LEARNED, n, _WIDTH) * 0.7) for n in (3, 1))
        self.second, self.second_bias = (nn.Parameter(torch.zeros(LEARNED, n, 6 + len(_PEAKS))) for n in (_WIDTH, 1))

    def shapes(self, half: Tensor, difference: Tensor, azimuth: Tensor) -> Tensor:
        angles = torch.stack([2 * half - 1, 2 * difference - 1.5, azimuth - 0.5], -1).detach().expand(LEARNED, -1, -1)
        return 0.3 * torch.baddbmm(self.first_bias, angles, self.first).relu() @ self.second

    def forward(self, half: Tensor, difference: Tensor, azimuth: Tensor, variance: Tensor | None = None) -> Tensor:
        """(M,) cosines -> (BASES, M, 3). Highlights widen with the (M,) variance of the light's directions."""
        body, tint, heights = (self.shapes(half, difference, azimuth) + self.second_bias).clamp(max=6).split(3, -1)
        sin2_half = 1 - half.square()
        wider = torch.zeros_like(half) if variance is None else bsdf.widened(0.0, variance, difference.detach())
        gloss = (bsdf.ggx(sin2_half[:, None], _PEAKS + wider[:, None]) * (3 * heights - 7).clamp(max=0).exp()).sum(
            -1, keepdim=True
        )
        colors = self.log_colors.exp()[:, None] / torch.pi
        learned = colors[:LEARNED] * (0.5 * body.tanh()).exp() + gloss * (tint - tint.mean(-1, keepdim=True)).exp()
        learned = colors[:LEARNED] * (3 * body).clamp(max=6).exp() if self._published else learned
        coat = bsdf.ggx(sin2_half, (2 * self.log_alpha.clamp(-3.2, 0)).exp() + wider) * bsdf.fresnel(difference)
        coat = coat / (4 * difference.square().clamp(min=0.05))  # Kelemen's visibility
        return torch.cat([learned, colors[LEARNED:] + torch.stack([0 * coat, coat])[..., None]])

    def albedos(self) -> Tensor:
        """(BASES, 3), as `tables.albedos` but by a shorter sum."""
        edges = torch.linspace(0, 1, 25).square() * torch.pi / 2
        cosine = ((edges[1:] + edges[:-1]) / 4).cos()
        return torch.pi * edges.sin().square().diff() @ self(cosine, cosine, torch.ones_like(cosine))

    @torch.no_grad()
    def tabulate(self) -> Array:
        cosines = (torch.from_numpy(cosine.ravel()) for cosine in tables.table_cosines())
        return self(*cosines).view(BASES, *tables.SHAPE, 3).numpy()


class RtNetwork(nn.Module):
    def __init__(self, groups: int, published: bool = False) -> None:
        super().__init__()
        self.bases, self.weight_grid, self.weight_layers = (
            Bases(published),
            HashGrid(_WEIGHTS),
            Mlp(_WEIGHTS.width, 32, BASES),
        )
        self.occlusion_grid, self.occlusion_layers = HashGrid(_OCCLUSION), Mlp(_OCCLUSION.width + 9, 32, 32, 4)
        self.lighting_grids = nn.ModuleList(HashGrid(_LIGHTING) for _ in range(groups))
        self.lighting_layers = nn.ModuleList(Mlp(_LIGHTING.width + 3, 32, 6) for _ in range(groups))
        self.log_brightness = nn.Parameter(torch.zeros(()), requires_grad=False)
        for parameter in self.occlusion_layers.layers[-1].parameters():
            nn.init.zeros_(parameter)

    def to_device(self) -> "RtNetwork":
        """The bases are tiny, and stay where the angles are."""
        self.to(chosen_device()).bases.cpu()
        return self

    def weights(self, points: Tensor) -> Tensor:
        """(N, BASES), eq. 7."""
        return (2 * self.weight_layers(encode(self.weight_grid, points))).softmax(-1)

    def occlusion(self, points: Tensor, normals: Tensor, directions: Tensor, depth: Tensor) -> tuple[Tensor, Tensor]:
        """(N, K) visibility, the traced soft shadow with its edge shifted; and (N, K, 3) light that fills shadows."""
        place = torch.cat([encode(self.occlusion_grid, points), normals], -1)
        seen, depth = (-depth).exp(), depth.clamp(max=OPAQUE)
        hints = torch.stack([2 * seen - 1, depth * (2 / OPAQUE) - 1, (directions * normals[:, None]).sum(-1)], -1)
        raw = self.occlusion_layers(
            place.repeat_interleave(depth.shape[1], 0), torch.cat([directions, hints], -1).flatten(0, 1)
        )
        shift, fill = raw.view(*depth.shape, 4).split([1, 3], -1)
        return (-depth * (1.5 * shift[..., 0].tanh()).exp()).exp(), _MOST_FILL * (fill - 2).sigmoid()

    def lighting(self, group: int, points: Tensor, normals: Tensor) -> tuple[Tensor, Tensor]:
        """The main direction and the irradiance of an unknown light, in that light's axes."""
        raw = self.lighting_layers[group](encode(self.lighting_grids[group], points), normals)
        lean = raw[:, :3] * (0.95 * (1 + raw[:, :3].square().sum(-1, keepdim=True)).rsqrt())
        log_irradiance = (raw[:, 3:] + self.log_brightness.cpu()).clamp(max=12)
        return nn.functional.normalize(normals + lean, dim=-1), log_irradiance.exp()
