"""`benchmarks/accuracy.py --generated` runs many more."""

from collections import Counter

import pytest
from generated_maps import generate
from long_runs import compare


@pytest.mark.parametrize("seeds", [(1, 2), pytest.param(range(105, 120), marks=pytest.mark.slow)])
def test_generated_maps_agree_with_plain_long_runs(seeds):
    counts = sum((compare(generate(seed), 8, 20_000)[0] for seed in seeds), Counter())
    assert counts["false period"] == counts["a true cycle that no plain run reached"] == 0
    assert counts["wrong regime"] <= 1 + 0.002 * counts["cells"]
    assert counts["undecided"] <= 0.01 * counts["cells"]
