"""In a file of their own, so that they run beside the first three."""

import pytest
from papers import check_paper


@pytest.mark.parametrize("paper", ["holling2_nsfd", "lotka_volterra"])
def test_paper(paper):
    check_paper(paper)
