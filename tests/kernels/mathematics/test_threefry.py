"""The generator, against the known answers of Salmon, Moraes, Dror and Shaw's library Random123."""

import jax
import numpy as np
import pytest
from helpers.noise_reference import threefry_words
from scanner_kernels import rowwise
from scanner_kernels.mathematics.threefry import drawn, threefry
from scipy import stats

ONES = 2**64 - 1
# The counter, the key and the result.
KNOWN = [
    ((0, 0), (0, 0), (0xC2B6E3A8C2C69865, 0x6F81ED42F350084D)),
    ((ONES, ONES), (ONES, ONES), (0xE02CB7C4D95D277A, 0xD06633D0893B8B68)),
    (
        (0x243F6A8885A308D3, 0x13198A2E03707344),
        (0xA4093822299F31D0, 0x082EFA98EC4E6C89),
        (0x263C7D30BB0F0AF1, 0x56BE8361D3311526),
    ),
]


@pytest.mark.parametrize(("counter", "key", "expected"), KNOWN)
def test_the_published_vectors(counter, key, expected):
    def natively(row):
        words = jax.lax.bitcast_convert_type(row, np.uint64)
        return jax.lax.bitcast_convert_type(jax.numpy.stack(threefry(tuple(words[:2]), tuple(words[2:]))), np.float64)

    words = np.array([*key, *counter], np.uint64)
    with jax.enable_x64(True):
        assert tuple(map(int, threefry(tuple(words[:2]), tuple(words[2:])))) == expected
    assert tuple(rowwise.natively(natively, 4)(words.view(float)[None]).view(np.uint64)[0].tolist()) == expected
    assert tuple(int(word[0]) for word in threefry_words(*words[:, None])) == expected


@pytest.mark.parametrize(("kind", "law"), [("normal", "norm"), ("uniform", "uniform")])
def test_the_numbers_have_their_law_and_no_correlation(kind, law):
    steps, zeros = np.arange(50_000), np.zeros(50_000)
    with jax.enable_x64(True):
        rows = [drawn(kind, zeros + s, zeros + r, steps, zeros + k) for s, r, k in np.vstack([np.zeros(3), np.eye(3)])]
    assert stats.kstest(np.ravel(rows), law).pvalue > 1e-3
    assert np.abs(np.corrcoef([*rows, np.roll(rows[0], 1)]) - np.eye(5)).max() < 0.02
