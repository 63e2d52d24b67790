"""Keep NumPy's error state apart: the user's for their function, the usual one for our sums."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property, wraps
from inspect import isfunction
from typing import Any, ParamSpec, TypeVar

import numpy as np

ErrorState = dict[str, Any]
Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

_USUAL: ErrorState = {"divide": "warn", "over": "warn", "under": "ignore", "invalid": "warn"}
_users: ContextVar[ErrorState | None] = ContextVar("users", default=None)
users_state = _users.get  # None if it is the usual one


def shielded(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Run a public function in the usual state, and remember the caller's."""

    @wraps(function)
    def wrapper(*arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        if (state := np.geterr()) == _USUAL:
            return function(*arguments, **options)
        with switched(_USUAL, {**state, "call": np.geterrcall()}):
            return function(*arguments, **options)

    return wrapper


def shielded_members(kind: type[Value]) -> type[Value]:
    """Shield each public method and property of a class."""
    for name, member in vars(kind).items():
        if name.startswith("_"):
            continue
        if isinstance(member, cached_property):
            member.func = shielded(member.func)
        elif isinstance(member, property) and member.fget:
            setattr(kind, name, property(shielded(member.fget)))
        elif isfunction(member):
            setattr(kind, name, shielded(member))
    return kind


@contextmanager
def switched(state: ErrorState, remembered: ErrorState | None = None) -> Iterator[None]:
    token = _users.set(remembered)
    try:
        with np.errstate(**state):
            yield
    finally:
        _users.reset(token)
