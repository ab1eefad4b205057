"""Keeping a second writer out of a store, also where `flock` is missing or binds one host only.

NFS and Lustre may be mounted either way. So a writer also keeps a file that names it, and touches
that file while it lives. One that was killed leaves the file behind, and the next takes over.
"""

import contextlib
import os
import socket
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Generator
from pathlib import Path
from typing import Any

import filelock
import psutil

from ...core.errors import InputError
from .layout import OWN_FOLDER, as_json, read_json

_TOUCH_SECONDS, _SILENT_SECONDS = 1.0, 20.0


@contextlib.contextmanager
def sole_writer(store: Path) -> Generator["Lease"]:
    lease = Lease(store)
    with contextlib.ExitStack() as stack:
        if is_locked := _has_locks(store / OWN_FOLDER):
            try:
                stack.enter_context(filelock.FileLock(store / OWN_FOLDER / "lock", blocking=False))
            except filelock.Timeout:
                raise _busy(store) from None
        lease.take(is_locked)
        stack.callback(lease.give_up)
        yield lease


def _busy(store: Path, where: str = "") -> InputError:
    return InputError(
        f"another run{where} is writing to {store}; wait for it, stop it, or choose another store"
    )


def _has_locks(folder: Path) -> bool:
    """Asked directly, because filelock's answer to a missing `flock` depends on its version."""
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:  # ENOSYS, ENOLCK, EOPNOTSUPP or Lustre's own code
            return False
    return True


class Lease:
    """The file `_jaxneuro/writer`, which exists while a run writes."""

    def __init__(self, store: Path) -> None:
        self._store, self._file = store, store / OWN_FOLDER / "writer"
        self._owner = {
            "host": socket.gethostname(),
            "processes": _process_namespace(),
            "pid": os.getpid(),
            "run": uuid.uuid4().hex,
        }
        self._over = threading.Event()

    def take(self, is_locked: bool) -> None:
        while True:
            try:
                with self._file.open("xb") as file:
                    file.write(as_json(self._owner | {"locked": is_locked}))
                break
            except FileExistsError:
                other = read_json(self._file)
            if self._is_alive(other, is_locked):
                raise _busy(self._store, f" on {other['host']}" if "host" in other else "")
            self._file.unlink(missing_ok=True)
        threading.Thread(target=self._keep_touching, daemon=True).start()

    def confirm(self) -> None:
        """Refuse to go on if another run took over while this one was suspended."""
        if not self._is_held():
            raise _busy(self._store)

    def give_up(self) -> None:
        self._over.set()
        with contextlib.suppress(OSError):
            if self._is_held():
                self._file.unlink()

    def _is_held(self) -> bool:
        return read_json(self._file).get("run") == self._owner["run"]

    def _is_alive(self, other: dict[str, Any], is_locked: bool) -> bool:
        if all(other.get(key) == self._owner[key] for key in ("host", "processes")):
            if is_locked and other.get("locked"):
                return False  # It would still hold the lock.
            if not psutil.pid_exists(other["pid"]):
                return False
        try:
            return self._is_touched()
        except FileNotFoundError:
            return False

    def _is_touched(self) -> bool:
        last = self._touched_at()
        with tempfile.TemporaryFile(dir=self._file.parent) as probe:
            # The file server's clock, which the hosts' clocks may differ from.
            silent = max(0.0, os.fstat(probe.fileno()).st_mtime - last)
        deadline = time.monotonic() + _SILENT_SECONDS - silent
        while time.monotonic() < deadline:
            time.sleep(_TOUCH_SECONDS / 4)
            if self._touched_at() != last:
                return True
        return False

    def _touched_at(self) -> float:
        with self._file.open("rb") as file:  # Opening makes NFS ask the server.
            return os.fstat(file.fileno()).st_mtime

    def _keep_touching(self) -> None:
        while not self._over.wait(_TOUCH_SECONDS):
            with contextlib.suppress(OSError):
                if self._is_held():
                    os.utime(self._file)


def _process_namespace() -> str:
    """Containers may share a host's name without seeing each other's processes."""
    try:
        return os.readlink("/proc/self/ns/pid")
    except OSError:
        return ""
