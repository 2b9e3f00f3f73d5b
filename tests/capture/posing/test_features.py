import numpy as np
import pytest
from PIL import Image
from scipy.spatial.distance import cdist

from relit.bundle.checkpoint import Checkpoints
from relit.capture.posing.features import Features, LensGroup, find_features, match


def with_looks(looks):
    return Features(LensGroup(9, 9, "", None, None), np.zeros((len(looks), 2)), looks.clip(0, 255).astype(np.uint8))


def test_matches_are_those_that_pass_the_ratio_test_both_ways():
    rng = np.random.default_rng(0)
    looks = rng.exponential(40, (300, 128))
    first, second = (
        with_looks(
            looks[rng.integers(300, size=count)] + rng.normal(size=(count, 128)) * rng.uniform(0, 40, (count, 1))
        )
        for count in (400, 350)
    )
    distances = cdist(first.unit_looks(), second.unit_looks())
    clear = distances < 0.8 * np.minimum(np.sort(distances, 1)[:, 1:2], np.sort(distances, 0)[1:2])
    assert 30 < clear.sum() < 300
    np.testing.assert_array_equal(match(first, second), np.argwhere(clear & (distances < 0.7)))


@pytest.mark.parametrize("size", [(400, 300), (1500, 2000)])
def test_a_spot_is_found_where_it_is_in_a_photo_of_any_size(tmp_path, size):
    place, (y, x) = np.array([0.3137, 0.6021]), np.indices(size[::-1]) + 0.5
    blob = np.exp(-((np.hypot(x - place[0] * size[0], y - place[1] * size[1]) / (0.01 * max(size))) ** 2))
    Image.fromarray((60 + 150 * blob).round().astype(np.uint8)).save(tmp_path / "spot.png")
    found = find_features(tmp_path / "spot.png", Checkpoints(tmp_path), "features")
    assert np.linalg.norm(found.spots - place * (found.lens.width, found.lens.height), axis=1).min() < 0.2


def test_kept_features_that_make_no_sense_are_found_again(tmp_path):
    Image.new("L", (40, 30)).save(tmp_path / "blank.png")
    store = Checkpoints(tmp_path)
    store.save("features", {"size": np.array([8, 6]), "spots": np.full((1, 2), np.nan), "looks": np.zeros((1, 128))})
    assert not len(find_features(tmp_path / "blank.png", store, "features").spots)
