"""Remember what was worked out about an object, without keeping the object alive."""

import functools
from collections.abc import Callable
from typing import TypeVar
from weakref import WeakKeyDictionary

K = TypeVar("K")
V = TypeVar("V")


def once_per_object(make: Callable[[K], V]) -> Callable[[K], V]:
    made: WeakKeyDictionary[K, V] = WeakKeyDictionary()

    @functools.wraps(make)
    def kept(key: K) -> V:
        if key not in made:
            made[key] = make(key)
        return made[key]

    return kept
