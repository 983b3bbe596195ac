"""Long loops announce their progress here. Nothing is shown unless a front end listens."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

Advance = Callable[[str], None]
"""Counts one unit of work, with a short remark that may be empty."""

Listener = Callable[[str, int | None], AbstractContextManager[Advance]]

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def task(description: str, total: int | None = None) -> AbstractContextManager[Advance]:
    """Open a task of `total` units of work, or of unknown length."""
    listener = _listener.get()
    return listener(description, total) if listener else unseen()


def unseen() -> AbstractContextManager[Advance]:
    """Open a task that is not shown."""
    return nullcontext(lambda remark: None)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
