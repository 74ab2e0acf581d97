import pytest
from papers import check_paper


@pytest.mark.parametrize("paper", ["crowley_martin", "leslie_holling3", "ivlev_gompertz"])
def test_paper(paper):
    check_paper(paper)
