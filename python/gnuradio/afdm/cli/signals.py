"""Turns Ctrl-C, SIGTERM and SIGHUP into an exception, so that `finally` keeps finished work."""

import os
import signal
import threading
import time
from types import FrameType
from typing import Any, Self

# `timeout` and some terminals signal twice at once; the echo must not break off the clean-up.
_ECHO_SECONDS = 1.0


class StopSignals:
    """While entered, each stop signal raises KeyboardInterrupt in the main thread.

    `received` remembers the signal, since GNU Radio's `top_block.run` swallows the exception.
    """

    def __init__(self) -> None:
        self.received: signal.Signals | None = None
        self._raised_at = -_ECHO_SECONDS
        self._pid = os.getpid()
        self._previous: dict[signal.Signals, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            stops = [signal.SIGINT, signal.SIGTERM]
            if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # not under nohup
                stops.append(signal.SIGHUP)
            self._previous = {stop: signal.signal(stop, self._handle) for stop in stops}
        return self

    def __exit__(self, *_: object) -> None:
        for stop, handler in self._previous.items():
            signal.signal(stop, handler)

    def _handle(self, number: int, _frame: FrameType | None) -> None:
        if os.getpid() != self._pid:  # a forked worker has nothing to save
            os._exit(128 + number)
        if time.monotonic() - self._raised_at >= _ECHO_SECONDS:
            self._raised_at = time.monotonic()
            self.received = signal.Signals(number)
            raise KeyboardInterrupt
