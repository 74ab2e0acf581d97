"""Know what the names in a formula can mean."""

import re
from collections.abc import Iterable
from dataclasses import dataclass

_INDICES = frozenset("ntk")  # the letters by which papers count steps
_LONGEST_PRODUCT = 40  # letters


def lag_name(state: str, steps: int) -> str:
    return f"{state}_lag{steps}"


@dataclass(frozen=True)
class Scope:
    states: frozenset[str] = frozenset()
    definitions: frozenset[str] = frozenset()
    # The names that the job gives a value or an axis; None if any name may have one.
    valued: frozenset[str] | None = None
    partial: bool = False  # further names may get a value later
    tables: frozenset[str] | None = frozenset()  # of values; None where any name before a square bracket is one
    time: str | None = None
    letters: frozenset[str] = frozenset()  # by which the keys count steps
    present: int = 0  # the index of the old values, less n. It is -1 where the keys are x(n).
    flow: bool = False

    def knows(self, name: str) -> bool:
        return self.varies(name) or name in (self.valued or ()) or name == self.time

    @property
    def is_closed(self) -> bool:
        """Tell whether all names are known, so that an unknown word may be read as a product of them."""
        return self.valued is not None and not self.partial

    def is_free(self, name: str) -> bool:
        """Tell whether a name surely has no meaning of the user's."""
        return self.valued is not None and not self.knows(name)

    def varies(self, name: str) -> bool:
        return name in self.states or name in self.definitions

    def is_index(self, letter: str) -> bool:
        return letter in _INDICES or letter in self.letters or letter == self.time

    def only_counts(self, letter: str) -> bool:
        """Tell whether a letter can only count the steps, so that x(letter - 1) is no product."""
        return letter == self.time or letter in self.letters or not self.knows(letter)

    def unindexed(self, name: str) -> str | None:
        """Return x for a name such as x_n, and None for any other."""
        base, _, letter = name.rpartition("_")
        return base if not self.knows(name) and self.varies(base) and self.is_index(letter) else None

    def delay(self, name: str) -> tuple[str, int] | None:
        """Return the state and the steps of a name such as x_lag2, and None for any other."""
        match = re.fullmatch(r"(.+)_lag([1-9][0-9]{0,3})", name)
        return (match[1], int(match[2])) if match and match[1] in self.states and not self.knows(name) else None

    def next_name(self, state: str) -> str:
        name = f"{state}_next"
        while self.knows(name):
            name += "_"
        return name

    def names(self) -> set[str]:
        """Return all that can be a factor in a word such as rx_n."""
        names = {*self.states, *self.definitions, *(self.valued or ()), *filter(None, [self.time]), "e", "pi"}
        return names | {f"{name}_{letter}" for name in self.states for letter in _INDICES | self.letters}

    def factors(self, word: str) -> list[str]:
        return factors(word, self.names())


def splittings(word: str, known: Iterable[str]) -> list[list[str]]:
    """Return up to two ways to split `word` into known names."""
    names = sorted(name for name in known if name and name in word)
    splits: dict[int, list[list[str]]] = {0: [[]]}
    for start in range(min(len(word), _LONGEST_PRODUCT)):
        for name in (name for name in names if start in splits and word.startswith(name, start)):
            ways = splits.setdefault(start + len(name), [])
            ways += [[*way, name] for way in splits[start]][: 2 - len(ways)]
    return splits.get(len(word), [])


def factors(word: str, known: Iterable[str]) -> list[str]:
    """Split `word` into known names, if that can be done in just one way."""
    ways = splittings(word, known)
    return ways[0] if len(ways) == 1 else []


OPEN_SCOPE = Scope()
