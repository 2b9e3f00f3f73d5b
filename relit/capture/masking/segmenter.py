"""SAM 2.1: a photo and a prompt in, candidate masks out."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path
from threading import Lock
from typing import Any, TypeVar

import cv2
import numpy as np
import torch
from safetensors import safe_open

from relit.capture.masking.decoder import PARTS, Decoder
from relit.capture.views import share
from relit.core.arrays import Array
from relit.core.devices import chosen_device
from relit.core.errors import RelitError, ran_out_of_memory
from relit.core.extras import require
from relit.core.machine import thread_count
from relit.core.workers import in_threads

# The model was trained at 1024 px. This takes a seventh of the time, and its windows of attention need no padding.
INPUT_PX = 448
LOGITS_PX = INPUT_PX // 4
_IMAGENET_MEAN = np.array([0.485, 0.456, 0.406], np.float32)
_IMAGENET_DEVIATION = np.array([0.229, 0.224, 0.225], np.float32)
_BOX_CORNER_LABELS = [2, 3]
_SIDES = tuple(INPUT_PX // stride for stride in (4, 8, 16))
_WEIGHTS, _INCOMPLETE = "model.safetensors", "it is not a whole SAM 2 model"

Embedding = list[torch.Tensor]  # (1, C, side, side) for each level, the finest first
Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True, eq=False)
class Prompt:
    """Positions are (x, y) fractions of the picture."""

    inside: Sequence[Array] = ()
    outside: Sequence[Array] = ()
    box: Array | None = None  # (2, 2): top left, bottom right


@dataclass(frozen=True, eq=False)
class Candidate:
    logits: Array  # square, stretched over the whole picture; positive on the object
    confidence: float  # the IoU that the model expects

    @cached_property
    def mask(self) -> Array:
        return self.logits > 0

    def holds(self, spot: Array) -> bool:
        column, row = np.minimum(spot * LOGITS_PX, LOGITS_PX - 1).astype(int)
        return bool(self.mask[row, column])

    @cached_property
    def quality(self) -> float:
        """From 0 to 1. High for a real thing: the model is sure of it, and another threshold would not move it."""
        return self.confidence * share(self.logits > 1, self.logits > -1)


class Segmenter:
    def __init__(self, model: str) -> None:
        if not find_spec("transformers"):
            _transformers()  # raises, with the fix
        self._name, self._device, self._loading = model, torch.device(chosen_device()), Lock()
        self._half = self._device.type == "cpu" and _cpu_has_bf16()
        with _reading(model):
            path = _weights_file(model)
        with _reading(model, path), safe_open(path, "pt") as file:
            names = sorted(file.keys())
            weights = {name: file.get_tensor(name).to(self._device) for name in names if name.startswith(PARTS)}
            self._decoder = Decoder(weights, _SIDES[-1], torch.bfloat16 if self._half else torch.float32)
            self.fingerprint = (
                torch.stack([file.get_tensor(name).flatten()[0].float() for name in names]).numpy().tobytes()
            )

    @torch.inference_mode()
    def embed(self, srgb: Array) -> dict[str, Array]:
        """The slow step, once for each (H, W, 3) uint8 photo."""
        with self._loading:
            encoder = self._encoder
        square = cv2.resize(srgb, (INPUT_PX, INPUT_PX), interpolation=cv2.INTER_LANCZOS4).astype(np.float32) / 255
        pixels = torch.from_numpy((square - _IMAGENET_MEAN) / _IMAGENET_DEVIATION).permute(2, 0, 1)[None]
        with torch.autocast("cpu", torch.bfloat16, enabled=self._half):
            levels = encoder.get_image_embeddings(pixels.to(self._device))
        return packed([level[0].float().cpu().numpy() for level in levels])

    @torch.inference_mode()
    def propose(self, embedding: Embedding, prompt: Prompt) -> list[Candidate]:
        """Three candidates of the prompt, such as a part, the whole, and the whole with its stand."""
        corners = [] if prompt.box is None else list(prompt.box)
        spots = np.array([*corners, *prompt.inside, *prompt.outside], np.float32)
        labels = _BOX_CORNER_LABELS[: len(corners)] + [1] * len(prompt.inside) + [0] * len(prompt.outside)
        masks, scores = self._decoder(
            [level.to(self._device) for level in embedding],
            torch.from_numpy(spots).to(self._device),
            torch.tensor(labels, device=self._device),
        )
        return [Candidate(*pair) for pair in zip(masks.cpu().numpy(), scores.tolist(), strict=True)]

    @cached_property
    def _encoder(self) -> Any:
        """Not loaded while kept embeddings serve."""
        transformers = _transformers()
        with _reading(self._name):
            config = transformers.Sam2Config.from_pretrained(self._name)
            config.vision_config.backbone_feature_sizes = [[side, side] for side in _SIDES]
            network, report = transformers.Sam2Model.from_pretrained(
                self._name, config=config, use_safetensors=True, dtype=torch.float32, output_loading_info=True
            )
            if report["missing_keys"]:  # transformers would fill them with random weights
                raise ValueError(_INCOMPLETE)
        return network.to(self._device).eval()


def packed(levels: Sequence[Array]) -> dict[str, Array]:
    """(C, side, side) levels in a byte for each number: a megabyte for a photo."""
    arrays: dict[str, Array] = {}
    for index, level in enumerate(levels):
        steps = np.abs(level).max((1, 2), keepdims=True) / 127 + 1e-12
        arrays |= {f"codes-{index}": (level / steps).round().astype(np.int8), f"steps-{index}": steps}
    return arrays


def unpacked(arrays: Mapping[str, Array]) -> Embedding:
    """Empty where they are not an embedding: the bundle may be a stranger's."""
    try:
        levels = [(arrays[f"codes-{k}"] * arrays[f"steps-{k}"]).reshape(1, -1, n, n) for k, n in enumerate(_SIDES)]
    except (KeyError, ValueError):
        return []
    return [torch.from_numpy(level).to(torch.float32, memory_format=torch.channels_last) for level in levels]


def each(work: Callable[[Item], Result], photos: Iterable[Item]) -> Iterator[Result]:
    """Several photos at once, on few threads each: the model's small steps share many cores badly."""
    before = torch.get_num_threads()
    torch.set_num_threads(max(1, thread_count() // 8))
    try:
        yield from in_threads(work, photos)
    finally:
        torch.set_num_threads(before)


def _cpu_has_bf16() -> bool:
    return bool(getattr(torch.cpu, "_is_avx512_bf16_supported", bool)())


def _transformers() -> Any:
    try:
        transformers = require("transformers", "masking")
    except RelitError as error:
        raise RelitError(f"Some photos have no mask. {error} Or supply masks with `--masks FOLDER`.") from error
    transformers.logging.set_verbosity_error()
    transformers.logging.disable_progress_bar()
    return transformers


def _weights_file(model: str) -> Path:
    if Path(model).exists():
        (Path(model) / "config.json").stat()  # the encoder would miss it only after the long work of posing
        return Path(model) / _WEIGHTS
    from huggingface_hub import hf_hub_download, try_to_load_from_cache
    from huggingface_hub.utils import disable_progress_bars

    if isinstance(kept := try_to_load_from_cache(model, _WEIGHTS), str):  # asking the hub takes half a second or more
        return Path(kept)
    disable_progress_bars()
    return Path(hf_hub_download(model, _WEIGHTS))


@contextmanager
def _reading(model: str, downloaded: Path | None = None) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # the hub's client, its HTTP library and safetensors each raise their own
        if ran_out_of_memory(error):
            raise
        cause = _INCOMPLETE if isinstance(error, KeyError) else str(error).strip().partition("\n")[0]
        verb, fix = "read" if downloaded or Path(model).exists() else "downloaded", "Connect to huggingface.co once"
        if downloaded and not Path(model).exists():
            fix = f"Delete {downloaded.resolve()}, so that it is downloaded again"
        raise RelitError(
            f"Some photos have no mask, and the model that makes them, {model}, could not be "
            f"{verb} ({cause}). {fix}, or give "
            "`--mask-model FOLDER` with the config.json and model.safetensors of facebook/sam2.1-hiera-tiny, "
            "or supply your own masks with `--masks FOLDER`."
        ) from error
