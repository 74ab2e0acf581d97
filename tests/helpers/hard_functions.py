"""Functions that are easily traced as another map. Most differ from Ricker's map only where few orbits go.

Each entry of `MODELLED` and `REFUSED` makes a new function of x and r, so that no test sees what another has left.
"""

import collections
import contextlib
import dataclasses
import functools
import itertools
import math
import types
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

AXIS, START = np.linspace(1, 3.6, 14), 9.0
QUOTAS = [0, 0.05, 0.1, 0.15, 0.2, 0.25]
MODELLED, REFUSED = {}, {}


def ricker(x, r):
    return x * math.exp(r * (1 - x / 10))


def modelled(function):
    MODELLED[function.__name__] = lambda: function
    return function


def made(factory):
    MODELLED[factory.__name__] = factory


def refused(line, is_factory=False):
    """The refusal shows a line of the source that holds this text. With None, it shows a point."""

    def register(function):
        REFUSED[function.__name__] = function if is_factory else lambda: function, line
        return function

    return register


def keeps(line):
    return refused(line, is_factory=True)


# State that is kept between calls.


@keeps("calls[0] += 1")
def counter_in_a_list():
    calls = [0]

    def step(x, r=3.0):
        calls[0] += 1
        return ricker(x, r) * (0.5 if calls[0] % 365 == 0 else 1)

    return step


@keeps("calls += 1")
def counter_in_a_closure():
    calls = 0

    def step(x, r=3.0):
        nonlocal calls
        calls += 1
        return ricker(x, r) * (0.5 if calls > 700 else 1)

    return step


YEAR = 0


@keeps("YEAR += 1")
def counter_in_a_global():
    def step(x, r=3.0):
        global YEAR
        YEAR += 1
        return ricker(x, r) * (0.5 if YEAR % 400 == 0 else 1)

    globals()["YEAR"] = 0
    return step


@keeps("step.calls += 1")
def counter_on_the_function():
    def step(x, r=3.0):
        step.calls += 1
        return ricker(x, r) * (0.5 if step.calls % 400 == 0 else 1)

    step.calls = 0
    return step


@keeps("type(self).calls += 1")
def counter_on_the_class():
    class Stock:
        calls = 0

        def step(self, x, r=3.0):
            type(self).calls += 1
            return ricker(x, r) * (0.5 if self.calls % 400 == 0 else 1)

    return Stock().step


@keeps("self.closed = True")
def latch_in_an_attribute():
    class Fishery:
        closed = False

        def __call__(self, x, r=3.0):
            grown = ricker(x, r) * (0.9 if self.closed else 1)
            if x > 34:
                self.closed = True
            return grown

    return Fishery()


@keeps("self.peak = max")
def record_in_a_slot():
    @dataclasses.dataclass(slots=True)
    class Stock:
        peak: float = 34.0

        def step(self, x, r=3.0):
            self.peak = max(self.peak, x)
            return ricker(x, r) * 34 / self.peak

    return Stock().step


@keeps("seen.append(x)")
def mutable_default():
    def step(x, r=3.0, seen=[]):  # noqa: B006
        seen.append(x)
        return ricker(x, r) * (0.5 if len(seen) > 600 else 1)

    return step


@keeps("last.append(x)")
def bounded_queue():
    last = collections.deque([0.0] * 500, maxlen=500)

    def step(x, r=3.0):
        last.append(x)
        return ricker(x, r) + 0.01 * last[0]

    return step


@keeps('tally["calls"] += 1')
def counter_of_collections():
    tally = collections.Counter()

    def step(x, r=3.0):
        tally["calls"] += 1
        return ricker(x, r) * (0.5 if tally["calls"] % 400 == 0 else 1)

    return step


@keeps('marks.add("boom")')
def mark_in_a_set():
    marks = set()

    def step(x, r=3.0):
        share = 0.9 if marks else 1
        if x > 34:
            marks.add("boom")
        return share * ricker(x, r)

    return step


@keeps("own.debt += ")
def sum_in_a_namespace():
    own = types.SimpleNamespace(debt=0.0)

    def step(x, r=3.0):
        own.debt += max(x - 34, 0)
        return ricker(x, r) / (1 + own.debt)

    return step


@keeps("clock[0] += 1")
def counter_in_an_array():
    clock = np.zeros(1, int)

    def step(x, r=3.0):
        clock[0] += 1
        return ricker(x, r) * (0.5 if clock[0] % 400 == 0 else 1)

    return step


@keeps("next(years)")
def iterator():
    years = itertools.count(1)
    return lambda x, r=3.0: ricker(x, r) * (0.5 if next(years) % 400 == 0 else 1)


@keeps("share()")
def method_of_a_generator():
    share = (1.0 if year % 400 else 0.5 for year in itertools.count(1)).__next__
    return lambda x, r=3.0: ricker(x, r) * share()


@keeps('cache["r"] = r')
def cache_of_a_parameter():
    cache = {}

    def step(x, r=3.0):
        if "r" not in cache:
            cache["r"] = r
        return ricker(x, cache["r"])

    return step


@keeps("tally()[0] += 1")
def counter_in_a_cache():
    tally = functools.cache(lambda: [0])

    def step(x, r=3.0):
        tally()[0] += 1
        return ricker(x, r) * (0.5 if tally()[0] % 5000 == 0 else 1)

    return step


@keeps("calls[0] += 1")
def counter_with_operators_alone():
    calls = [0]

    def step(x, r=3.0):
        calls[0] += 1
        return r * x / (1 + x * x / 50) * (0.5 if calls[0] % 365 == 0 else 1)

    return step


@made
def scratch_array():
    work = np.zeros(2)

    def step(x, r=3.0):
        work[0] = r * (1 - x / 10)
        work[1] = np.exp(work[0])
        return x * work[1]

    return step


@made
def scratch_that_a_helper_fills():
    work = [0.0]

    def decide(x):
        work[0] = 0.9 if x > 34 else 1.0
        return x

    return lambda x, r=3.0: ricker(decide(x), r) * work[0]


@made
def counter_that_is_not_read():
    calls = [0]

    def step(x, r=3.0):
        calls[0] += 1
        return ricker(x, r)

    return step


@functools.cache
def capacity(size):
    return sum(range(size))


@modelled
def cached_constant(x, r=3.0):
    return x * math.exp(r * (1 - x / capacity(5)))


# Handlers of errors.


@refused("math.log(")
def restocked(x, r=3.0):
    try:
        return math.exp(math.log(ricker(x, r) - 0.8))
    except ValueError:
        return 1.0


@refused("QUOTAS[")
def quota_with_a_handler(x, r=3.0):
    try:
        share = QUOTAS[int(abs(x) / 5)]
    except IndexError:
        share = 0.9
    return (1 - share) * ricker(x, r)


@refused("math.sqrt(34 - x)")
def suppressed(x, r=3.0):
    bonus = 0.0
    with contextlib.suppress(ValueError):
        bonus = 0.01 * math.sqrt(34 - x)
    return ricker(x, r) + bonus


@refused("math.sqrt(34 - x)")
def returned_finally(x, r=3.0):
    bonus = 0.0
    try:
        bonus = 0.01 * math.sqrt(34 - x)
    finally:
        return ricker(x, r) + bonus  # noqa: B012


@refused("np.sqrt(34 - x)")
def raising_errstate(x, r=3.0):
    try:
        with np.errstate(invalid="raise"):
            return ricker(x, r) + 0.01 * np.sqrt(34 - x)
    except FloatingPointError:
        return 1.0


@refused("1 / (x > 0.01)")
def division_by_zero(x, r=3.0):
    try:
        return ricker(x, r) * (1 / (x > 0.01)) if r > 0 else 0.0
    except ZeroDivisionError:
        return 1.0


def safely(function):
    @functools.wraps(function)
    def wrapper(*arguments, **options):
        try:
            return function(*arguments, **options)
        except (ValueError, OverflowError):
            return 1.0

    return wrapper


@refused("return function(")
@safely
def handler_in_a_decorator(x, r=3.0):
    return 0.01 * math.sqrt(34 - x) + ricker(x, r)


@modelled
def quiet_errstate(x, r=3.0):
    with np.errstate(all="ignore"):
        return np.where(x < 34, ricker(x, r) + 0.01 * np.sqrt(34 - x), 1.0)


@modelled
def handler_round_constants(x, r=3.0):
    try:
        size = {"small": 5}["large"]
    except KeyError:
        size = 10
    return x * math.exp(r * (1 - x / size))


@modelled
def finally_that_only_tidies(x, r=3.0):
    try:
        return ricker(x, r)
    finally:
        del x


# Errors that a later operation could hide.


def checked(x):
    if x > 34:
        raise ValueError("too many")
    return x


@modelled
def error_in_a_helper(x, r=3.0):
    return ricker(x, r) if checked(x) < 30 else 5.0


@modelled
def error_in_an_unused_helper(x, r=3.0):
    checked(x)
    return ricker(x, r)


@modelled
def error_in_a_test(x, r=3.0):
    return ricker(x, r) if math.sqrt(34 - x) > 1 else 5.0


@refused("math.exp(21 * x)")
def overflow_in_a_denominator(x, r=3.0):
    return ricker(x, r) + 1 / (1 + math.exp(21 * x))


@modelled
def overflow_in_numpy(x, r=3.0):
    return ricker(x, r) + 1 / (1 + np.exp(21 * x))


# NaN.


@refused(None)
def nan_in_max(x, r=3.0):
    return ricker(x, r) + 0.01 * max(0.0, np.sqrt(34 - x))


@modelled
def nan_in_fmax(x, r=3.0):
    return ricker(x, r) + 0.01 * np.fmax(np.sqrt(34 - x), 0.5)


@modelled
def nan_fails_both_tests(x, r=3.0):
    room = np.sqrt(34 - x)
    if room < 2:
        return 0.9 * ricker(x, r)
    if room >= 2:
        return ricker(x, r)
    return 5.0


@modelled
def nan_is_tested(x, r=3.0):
    room = np.log(34 - x)
    return 5.0 if math.isnan(room) else ricker(x, r)


@refused(None)
def complex_root(x, r=3.0):
    return ricker(x, r) + 0.01 * abs((34 - x) ** 0.5)


# Indices.


@modelled
def negative_index(x, r=3.0):
    return ricker(x, r) * [1, 0.9, 0.8][-int(x > 32)]


@modelled
def negative_index_among_states(x, r=3.0):
    return np.array([ricker(x, r), 0.5 * x, 0.2 * x])[-2 * int(x > 32)]


@refused("QUOTAS[")
def index_past_the_end(x, r=3.0):
    return ricker(x, r) * (1 - 0.01 * QUOTAS[int(x / 5.6)])


@refused("[1, 0.99, 0.98][")
def index_past_a_literal(x, r=3.0):
    return ricker(x, r) * [1, 0.99, 0.98][int(x / 11)]


@modelled
def clamped_index(x, r=3.0):
    return ricker(x, r) * (1 - 0.1 * QUOTAS[min(int(abs(x) / 5), 5)])


@modelled
def assigned_at_an_index(x, r=3.0):
    shares = np.ones(3)
    shares[-int(x > 32)] = 0.9
    return ricker(x, r) * shares[2]


@refused("{True: 0.9")
def dictionary(x, r=3.0):
    return ricker(x, r) * {True: 0.9, False: 1}[x > 32]


# Options of NumPy's functions, views and aliases.


@modelled
def clipped_in_place(x, r=3.0):
    u = np.array([x])
    np.clip(u, None, 33.0, out=u)
    return ricker(u[0], r)


@modelled
def method_with_out(x, r=3.0):
    u = np.array([x])
    u.clip(0, 33.0, out=u)
    return ricker(u[0], r)


@modelled
def masked_ufunc(x, r=3.0):
    u = np.array([x, 1.0])
    np.multiply(u, 0.9, out=u, where=u > 33)
    return ricker(u[0], r)


@modelled
def masked_sum(x, r=3.0):
    u = np.array([x, 1.0])
    return ricker(np.sum(u, where=u < 34), r)


@modelled
def nan_to_num_in_place(x, r=3.0):
    u = np.sqrt(np.array([34 - x]))
    np.nan_to_num(u, copy=False)
    return ricker(x, r) + 0.01 * u[0]


@modelled
def asarray_is_an_alias(x, r=3.0):
    u = np.array([x])
    v = np.asarray(u)
    v[v > 33] = 30.0
    return ricker(u[0], r)


@modelled
def slice_is_a_view(x, r=3.0):
    u = np.array([1.0, x])
    v = u[1:]
    v -= 3 * (v > 33)
    return ricker(u[1], r)


@modelled
def ravel_is_a_view(x, r=3.0):
    u = np.array([[1.0, x]])
    np.ravel(u)[1] = min(x, 33)
    return ricker(u[0, 1], r)


@modelled
def view_of_constants(x, r=3.0):
    u = np.ones((1, 2))
    np.ravel(u)[1] = 0.9 if x > 33 else 1.0
    return ricker(x, r) * u[0, 1]


@modelled
def copied_into(x, r=3.0):
    u = np.ones(2)
    if x > 33:
        np.copyto(u, 0.9)
    return ricker(x, r) * u[0]


@modelled
def added_at(x, r=3.0):
    u = np.ones(2)
    np.add.at(u, [0, 0], -0.05 * (x > 33))
    return ricker(x, r) * u[0]


@refused("np.zeros_like(")
def integers_like(x, r=3.0):
    u = np.zeros_like(np.array([x]), dtype=int).__iadd__(np.array([max(x - 33, 0)]))
    return ricker(x, r) + u[0]


@modelled
def full_of_integers(x, r=3.0):
    return ricker(x, r) + np.full(2, max(x - 33, 0), dtype=int)[0]


@refused("np.float32(")
def cast_to_float32(x, r=3.0):
    return ricker(float(np.float32(x)) if x > 33 else x, r)


@refused("dtype=np.float32")
def array_of_float32(x, r=3.0):
    return ricker(float(np.array([x], dtype=np.float32)[0]) if x > 33 else x, r)


@refused("np.uint8")
def small_integers(x, r=3.0):
    return ricker(x, r) + 1e-3 * int(np.array([7.5 * x]).astype(np.uint8)[0])


# Arithmetic of integers and truth values.


@modelled
def floor_division(x, r=3.0):
    return ricker(x, r) + 0.01 * (r // 0.2)


@modelled
def rounded(x, r=3.0):
    return round(ricker(x, r)) + round(r / 0.4) + int(-x / 7) / 10


@modelled
def truth_values_count(x, r=3.0):
    return ricker(x, r) * (1 - 0.05 * ((x > 30) + (x > 33)))


@refused(None)
def truth_values_of_numpy_do_not(x, r=3.0):
    u = np.array([x])
    return ricker(x, r) * (1 - 0.01 * ((u > 30) + (u > 33))[0])


@refused(None)
def inverted_bits(x, r=3.0):
    return ricker(x, r) * (1 - 0.01 * ~(x > 33) if x > 32 else 1)


@refused("np.bitwise_and")
def bits_of_integers(x, r=3.0):
    return ricker(x, r) * (1 - 0.01 * np.bitwise_and(int(x / 16), 2))


@refused(None)
def identity_of_a_test(x, r=3.0):
    return ricker(x, r) * (0.9 if (x > 34) is True else 1)


@modelled
def type_of_a_state(x, r=3.0):
    return ricker(x, r) * (0.9 if type(x) is float and x > 33 else 1)


@refused("isinstance(")
def type_of_a_count(x, r=3.0):
    return ricker(x, r) * (0.9 if isinstance(int(x), int) and x > 34 else 1)


@refused(None)
def integers_beyond_a_float(x, r=3.0):
    return ricker(x, r) + (int(1000 * x) * 1103515245**2 + 12345) % 2**31 / 2**31


@modelled
def tail_of_erfc(x, r=3.0):
    return ricker(x, r) + 0.01 * abs(math.log(math.erfc(x / 4 + 4.5)))


@modelled
def signed_remainders(x, r=3.0):
    return ricker(x, r) + 0.01 * (math.fmod(33 - x, 3) + (33 - x) % 3 + math.remainder(x, 7) + 7)


@modelled
def sorted_states(x, r=3.0):
    return ricker(sorted([x, 33.0, 0.5])[1], r)


@modelled
def greatest_by_key(x, r=3.0):
    return ricker(min([x, 33.0], key=abs), r)


@modelled
def place_of_the_greatest(x, r=3.0):
    return ricker(x, r) * [1, 0.9][np.argmax([33.0, x])]


@refused("while x > 33")
def loop_on_a_state(x, r=3.0):
    while x > 33:
        x = 0.9 * x
    return ricker(x, r)


# Decorators and objects.


def capped(function):
    @functools.wraps(function)
    def wrapper(*arguments, **options):
        return min(function(*arguments, **options), 34.0)

    return wrapper


class Capped:
    def __init__(self, function):
        functools.update_wrapper(self, function)

    def __call__(self, *arguments, **options):
        return min(self.__wrapped__(*arguments, **options), 34.0)


@modelled
@capped
def decorated_by_a_function(x, r=3.0):
    return ricker(x, r)


@modelled
@Capped
def decorated_by_a_class(x, r=3.0):
    return ricker(x, r)


@modelled
@np.errstate(all="ignore")
def decorated_by_errstate(x, r=3.0):
    return ricker(x, r)


@functools.singledispatch
def share_of(x):
    return 1.0


share_of.register(float, lambda x: 0.9 if x > 34 else 1.0)


@refused("share_of(x)")
def dispatched(x, r=3.0):
    return ricker(x, r) * share_of(x)


@made
def decorated_numba():
    import numba

    return capped(numba.njit(lambda x, r=3.0: x * math.exp(r * (1 - x / 10))))


@made
def partial_function():
    return functools.partial(lambda x, r=3.0, top=99.0: min(ricker(x, r), top), top=34.0)


class Population:
    def __init__(self, r):
        super().__init__()
        self.r = r

    def grow(self, x):
        return x * math.exp(self.r * (1 - x / self.size))

    @property
    def size(self):
        return math.sqrt(100 + self.r)


class Harvested(Population):
    def grow(self, x):
        return min(super().grow(x), self.top())

    @classmethod
    def top(cls):
        return 34.0


@modelled
def object_in_the_step(x, r=3.0):
    return Harvested(r).grow(x)


@dataclasses.dataclass(frozen=True)
class Rates:
    r: float
    size: float = 10.0

    @functools.cached_property
    def most(self):
        return math.exp(self.r)


@modelled
def dataclass_in_the_step(x, r=3.0):
    rates = dataclasses.replace(Rates(1.0), r=r)
    return x * rates.most ** (1 - x / rates.size)


class Pair(NamedTuple):
    x: float
    r: float

    def grown(self):
        return self.x * math.exp(self.r * (1 - self.x / 10))


@modelled
def named_tuple_in_the_step(x, r=3.0):
    return Pair(x, r).grown()


@modelled
def aliases_in_many_branches(x, r=3.0):
    u = np.array([x])
    same = u
    for k in range(12):
        if math.sin(k * x) * x > 33:
            u *= 0.99
    return ricker(same[0], r)


@modelled
def convolved(x, r=3.0):
    u = np.array([x, 10.0, 9.0])
    return ricker(ndimage.convolve1d(u, [0.1, 0.9, 0], mode="wrap")[0], r) + 0.01 * signal.convolve(u, u)[4]
