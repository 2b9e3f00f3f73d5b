"""SAM 2's prompt encoder and mask decoder (Ravi et al., 2024), which a capture asks hundreds of times.

A prompt is a dozen tokens, and a picture 784. So each attention's projections are multiplied into the prompt's side,
and the picture is never projected. The twin is transformers' `Sam2Model`, which takes seconds to import.
"""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor
from torch.nn import functional

PARTS = ("mask_decoder.", "prompt_encoder.", "shared_image_embedding.")  # of the model's weights
_HEADS, _BLOCKS, _MASKS = 8, 2, 3


class Decoder:
    """`dtype` is for the work on the picture's side, and for the largest layers."""

    def __init__(self, weights: Mapping[str, Tensor], side: int, dtype: torch.dtype) -> None:
        self._weights = {
            name.removeprefix("mask_decoder.").removeprefix("transformer."): value.to(
                dtype if ".mlp." in name else torch.float32
            )
            for name, value in weights.items()
        }
        self._side, self._dtype = side, dtype
        self._outputs = torch.cat([self._weight(name) for name in ("obj_score_token", "iou_token", "mask_tokens")])
        middles = (torch.arange(side, device=self._outputs.device) + 0.5) / side
        cells = torch.cartesian_prod(middles, middles).flip(1)
        self._cell_places = self._places(cells, "shared_image_embedding").to(dtype)
        self._enlargers = [self._weight(f"upscale_conv{k}").permute(0, 2, 3, 1).flatten(1).to(dtype) for k in (1, 2)]

    def __call__(self, levels: Sequence[Tensor], spots: Tensor, labels: Tensor) -> tuple[Tensor, Tensor]:
        """From (1, C, n, n) levels, the finest first, and (P, 2) picture fractions: three masks' logits and scores."""
        points = self._places(spots, "prompt_encoder.shared_embedding")
        points += self._weight("prompt_encoder.point_embed")[labels]
        tokens = prompt = torch.cat([self._outputs, points, self._weight("prompt_encoder.not_a_point_embed")])
        finest, finer, coarse = (level[0].permute(1, 2, 0) for level in levels)
        cells = (coarse.flatten(0, 1) + self._weight("prompt_encoder.no_mask_embed")).to(self._dtype)
        for index in range(_BLOCKS):
            block, placed = f"layers.{index}.", cells + self._cell_places
            among = self._among_tokens(block + "self_attn", tokens + prompt if index else tokens, tokens)
            tokens = self._normed(block + "layer_norm1", tokens + among if index else among)
            read = self._read(block + "cross_attn_token_to_image", tokens + prompt, placed, cells)
            tokens = self._normed(block + "layer_norm2", tokens + read)
            tokens = self._normed(block + "layer_norm3", tokens + self._mlp(block + "mlp", tokens))
            told = self._told(block + "cross_attn_image_to_token", placed, tokens + prompt, tokens)
            cells = self._normed(block + "layer_norm4", told.add_(cells))
        read = self._read("final_attn_token_to_image", tokens + prompt, cells + self._cell_places, cells)
        tokens = self._normed("layer_norm_final_attn", tokens + read)
        wanted = [self._mlp(f"output_hypernetworks_mlps.{k}", tokens[2 + k]) for k in range(1, 1 + _MASKS)]
        scores = self._mlp("iou_prediction_head", tokens[1]).sigmoid()[1:]
        return self._logits(cells, finer, finest, torch.stack(wanted)), scores

    def _logits(self, cells: Tensor, finer: Tensor, finest: Tensor, wanted: Tensor) -> Tensor:
        """Each cell becomes two by two, twice. Those stay together until the end, where there is least to move."""
        n, (first, second) = self._side, self._enlargers
        parts = torch.addmm(self._bias("upscale_conv1").repeat(4).to(self._dtype), cells, first).view(n, n, 2, 2, -1)
        parts += finer.to(self._dtype).reshape(n, 2, n, 2, -1).transpose(1, 2)
        parts = functional.gelu(self._normed("upscale_layer_norm", parts, 1e-6)).flatten(0, -2)
        parts = torch.addmm(self._bias("upscale_conv2").repeat(4).to(self._dtype), parts, second)
        parts = parts.view(n, n, 2, 2, 2, 2, -1)
        parts += finest.to(self._dtype).reshape(n, 2, 2, n, 2, 2, -1).permute(0, 3, 1, 4, 2, 5, 6)
        logits = functional.gelu(parts) @ wanted.T.to(self._dtype)
        return logits.permute(6, 0, 2, 4, 1, 3, 5).reshape(_MASKS, 4 * n, 4 * n).float()

    def _among_tokens(self, name: str, placed: Tensor, tokens: Tensor) -> Tensor:
        queries, keys = (self._heads(f"{name}.{kind}_proj", placed) for kind in "qk")
        shares = (queries @ keys.mT * queries.shape[-1] ** -0.5).softmax(-1)
        return self._linear(
            f"{name}.o_proj", (shares @ self._heads(f"{name}.v_proj", tokens)).transpose(0, 1).flatten(1)
        )

    def _read(self, name: str, tokens: Tensor, placed: Tensor, cells: Tensor) -> Tensor:
        """The tokens attend to the cells. The keys' bias is alike for all of those, so it changes nothing."""
        queries = self._heads(f"{name}.q_proj", tokens)
        sought = (queries * queries.shape[-1] ** -0.5) @ self._by_head(f"{name}.k_proj")
        mixed = (functional.linear(sought.to(self._dtype), placed).softmax(-1) @ cells).float()
        values = (mixed @ self._by_head(f"{name}.v_proj").mT).transpose(0, 1).flatten(1)
        return self._linear(f"{name}.o_proj", values + self._bias(f"{name}.v_proj"))

    def _told(self, name: str, placed: Tensor, placed_tokens: Tensor, tokens: Tensor) -> Tensor:
        """The cells attend to the tokens."""
        keys = self._heads(f"{name}.k_proj", placed_tokens)
        keys = keys * keys.shape[-1] ** -0.5
        offered, offsets = (
            keys @ self._by_head(f"{name}.q_proj"),
            keys @ self._bias(f"{name}.q_proj").view(_HEADS, -1, 1),
        )
        shares = (functional.linear(offered.to(self._dtype), placed) + offsets).softmax(1).to(self._dtype)
        values = self._heads(f"{name}.v_proj", tokens) @ self._weight(f"{name}.o_proj").T.unflatten(0, (_HEADS, -1))
        values += self._bias(f"{name}.o_proj") / _HEADS  # each head's shares add up to one
        return shares.flatten(0, 1).T @ values.flatten(0, 1).to(self._dtype)

    def _places(self, spots: Tensor, name: str) -> Tensor:
        angles = 2 * torch.pi * (2 * spots - 1) @ self._weights[f"{name}.positional_embedding"]
        return torch.cat([angles.sin(), angles.cos()], -1)

    def _mlp(self, name: str, values: Tensor) -> Tensor:
        values = self._linear(f"{name}.proj_in", values).relu()
        if f"{name}.layers.0.weight" in self._weights:
            values = self._linear(f"{name}.layers.0", values).relu()
        return self._linear(f"{name}.proj_out", values)

    def _normed(self, name: str, values: Tensor, floor: float = 1e-5) -> Tensor:
        scale, offset = self._weight(name).to(values.dtype), self._bias(name).to(values.dtype)
        return functional.layer_norm(values, values.shape[-1:], scale, offset, floor)

    def _heads(self, name: str, tokens: Tensor) -> Tensor:
        return self._linear(name, tokens).unflatten(1, (_HEADS, -1)).transpose(0, 1)

    def _by_head(self, name: str) -> Tensor:
        return self._weight(name).unflatten(0, (_HEADS, -1))

    def _linear(self, name: str, values: Tensor) -> Tensor:
        return functional.linear(values.to(self._weight(name).dtype), self._weight(name), self._bias(name))

    def _weight(self, name: str) -> Tensor:
        return self._weights[f"{name}.weight"]

    def _bias(self, name: str) -> Tensor:
        return self._weights[f"{name}.bias"]
