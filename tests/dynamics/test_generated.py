"""`benchmarks/accuracy.py` runs many more."""

from collections import Counter

import pytest
from helpers.generated_maps import AWKWARD_KINDS, KINDS, generate
from helpers.invariance import WAYS, changes
from helpers.long_runs import compare

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("kinds", "seeds"),
    [
        (KINDS, (1, 2)),
        pytest.param(KINDS, range(105, 120), marks=slow),
        pytest.param(AWKWARD_KINDS, range(4), marks=slow),
    ],
)
def test_generated_maps_agree_with_plain_long_runs(kinds, seeds):
    counts = sum((compare(generate(seed, kinds), 8, 20_000)[0] for seed in seeds), Counter())
    assert counts["false period"] == counts["a true cycle that no plain run reached"] == 0
    assert counts["wrong regime"] <= 1 + 0.002 * counts["cells"]
    assert counts["undecided"] <= 0.01 * counts["cells"]


@slow
@pytest.mark.parametrize(("kinds", "seeds"), [(KINDS, (9, 18, 50)), (AWKWARD_KINDS, (1, 2, 7))])
def test_an_answer_does_not_depend_on_how_the_map_is_written(kinds, seeds):
    counts = sum((changes(generate(seed, kinds), 32, seed) for seed in seeds), Counter())
    for way in WAYS[1:]:
        assert counts[way] <= counts["last digits"] + 0.002 * counts["cells"], way
        assert counts[way, "dimension"] <= counts["last digits", "dimension"] + 0.002 * counts["cells"], way
