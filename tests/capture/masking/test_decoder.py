import pytest
import torch

from relit.capture.masking.decoder import Decoder

transformers = pytest.importorskip("transformers")


@pytest.mark.parametrize(("dtype", "tolerance"), [(torch.float32, 1e-4), (torch.bfloat16, 0.05)])
@pytest.mark.parametrize("labels", [[1], [2, 3, 1, 1, 0]])
@torch.no_grad()
def test_the_decoder_agrees_with_the_model_that_it_is_taken_from(dtype, tolerance, labels):
    torch.manual_seed(0)
    config = transformers.Sam2Config()
    config.prompt_encoder_config.image_size = 96
    model = transformers.Sam2Model(config).eval()
    for weights in (*model.mask_decoder.parameters(), *model.prompt_encoder.parameters()):  # biases start at zero
        weights += 0.05 * torch.randn_like(weights)
    levels = [torch.randn(1, width, side, side) for width, side in ((32, 24), (64, 12), (256, 6))]
    spots, labels = torch.rand(len(labels), 2), torch.tensor(labels)
    plain = model(image_embeddings=levels, input_points=96 * spots[None, None] - 0.5, input_labels=labels[None, None])
    masks, scores = Decoder(model.state_dict(), 6, dtype)(levels, spots, labels)
    assert (masks - plain.pred_masks[0, 0]).abs().max() < tolerance * plain.pred_masks.abs().max()
    assert (scores - plain.iou_scores[0, 0]).abs().max() < tolerance
