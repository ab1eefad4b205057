"""Hearing Ctrl-C in one of XLA's threads.

Python tells only the main thread, and that is deaf while it waits for XLA. But it also writes each
signal's number to a socket, if it has been given one.
"""

import atexit
import contextlib
import functools
import signal
import socket
import threading


class _Listener:
    def __init__(self) -> None:
        self._count, self._lock = 0, threading.Lock()
        self._reading, self._writing = socket.socketpair()
        for end in (self._reading, self._writing):
            end.setblocking(False)
            atexit.register(end.detach)  # A signal may come until the process ends.

    def start(self) -> None:
        """An event loop that listens already keeps its place."""
        previous = signal.set_wakeup_fd(self._writing.fileno(), warn_on_full_buffer=False)
        if previous not in (-1, self._writing.fileno()):
            signal.set_wakeup_fd(previous)

    def count(self) -> int:
        with self._lock, contextlib.suppress(OSError):
            while received := self._reading.recv(4096):
                if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                    self._count += received.count(signal.SIGINT)
        return self._count


_listener = functools.cache(_Listener)


def listen() -> None:
    """It does nothing outside the main thread."""
    if threading.current_thread() is threading.main_thread():
        _listener().start()


def interrupts() -> int:
    """How often Ctrl-C has been pressed since `listen`."""
    return _listener().count()
