import numpy as np

from gpusketch.primitives.min_hashes import min_hashes
from gpusketch.randomness import Purpose, mix_keys
from tests.helpers import exact_mix, updates_of


def test_each_word_is_the_highest_of_its_mixer(run):
    (updates, pairs), words = updates_of(600, 500, 0), np.zeros(70, np.uint64)
    keys = mix_keys(1, Purpose.MIN_HASH, 70)
    run(min_hashes, words, keys, updates)
    assert words.tolist() == [
        max(exact_mix(key, k) for key, weight in pairs if weight) for k in keys
    ]
