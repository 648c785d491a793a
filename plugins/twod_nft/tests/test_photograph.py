import numpy as np
import pytest

import surefilter as sf


@pytest.mark.slow
def test_the_example_takes_noise_out_of_a_picture_one_pixel_late():
    i, j = np.indices((96, 96))
    picture = 120 + 40 * np.sin(i / 9) * np.cos(j / 7) + 60 * (np.hypot(i - 40, j - 50) < 25)
    noisy = picture + 20 * np.random.default_rng(0).standard_normal(picture.shape)
    z = sf.design("twod_nft/photograph", falsify=False).run(noisy - noisy.mean()).z[..., 0] + noisy.mean()
    late, unshifted = (np.sqrt(np.mean(error**2)) for error in (z[1:, 1:] - picture[:-1, :-1], z - picture))
    assert late < min(12, unshifted)
