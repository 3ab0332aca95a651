"""Interrupts, put off until they are safe. One that lands amid the ranks' messages would leave some waiting."""

import contextlib
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

_PATIENCE = 5.0  # seconds, after which a repeated signal gets through: the job may be stuck


class Interrupts:
    def __init__(self) -> None:
        self._handlers: dict[int, Callable[..., Any]] = {}
        self._waiting: list[int] = []
        self._first: float | None = None

    def _hold(self, number: int, frame: Any) -> None:
        self._first = self._first or time.monotonic()
        if time.monotonic() - self._first > _PATIENCE and self._waiting:
            self._handlers[number](number, frame)
        else:
            self._waiting.append(number)

    def release(self) -> None:
        """Run the handlers of the signals that have come."""
        waiting, self._waiting, self._first = self._waiting, [], None
        for number in waiting:
            self._handlers[number](number, None)

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        self._handlers = {number: handler for number in numbers if callable(handler := signal.getsignal(number))}
        try:
            for number in self._handlers:
                signal.signal(number, self._hold)
            yield
        finally:
            for number, handler in self._handlers.items():
                if signal.getsignal(number) == self._hold:
                    signal.signal(number, handler)
            self.release()
