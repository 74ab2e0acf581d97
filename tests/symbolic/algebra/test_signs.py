import pytest
import sympy

from scanner.symbolic.algebra.signs import NEVER, sign_given, simplified

a, b, c = sympy.symbols("a b c", positive=True)


@pytest.mark.parametrize(
    ("expr", "facts", "sign"),
    [
        (1 + b - a, (1 - a,), 1),
        (a - 3, (2 - a,), -1),
        (a - 1, (2 - a,), 0),
        (a - c, (a - b, b - c), 1),
        (a - sympy.sqrt(a**2 + b), (), -1),
        (1 + sympy.exp(1 / (a - b)), (), 1),
        (1000 * (a - 7) ** 2 - sympy.Rational(1, 10**9), (), 0),  # no random value shows it to be negative
    ],
)
def test_a_sign_is_given_only_if_it_is_proved(expr, facts, sign):
    assert sign_given(expr, facts) == sign


def test_conditions_that_repeat_or_contradict_each_other():
    assert simplified([3 - a, 4 - a, b + 1]) == [3 - a]
    assert simplified([a - 3, 2 - a]) == NEVER
