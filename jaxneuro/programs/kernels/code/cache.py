"""Compiled kernels on disk, each under a hash of its text, its processor and its compiler."""

import contextlib
import hashlib
import os
import tempfile
from collections.abc import Callable
from pathlib import Path

_MAX_FILES = 2000
_DIGEST_BYTES = 32


def cache_folder() -> Path | None:
    """None if `JAXNEURO_CACHE_DIR` is set to nothing, or if there is no home."""
    if (chosen := os.environ.get("JAXNEURO_CACHE_DIR")) is not None:
        return Path(chosen) if chosen else None
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxneuro"
    except RuntimeError:
        return None


def cached(key: str, make: Callable[[], bytes]) -> bytes:
    """A file that is damaged, or a folder that cannot be written, costs speed only."""
    if (folder := cache_folder()) is None:
        return make()
    path = folder / "kernels" / hashlib.sha256(key.encode()).hexdigest()

    def seal(code: bytes) -> bytes:
        return hashlib.sha256(path.name.encode() + code).digest()

    with contextlib.suppress(OSError):
        # It is code that will run, so it must be the user's own.
        if not hasattr(os, "getuid") or path.stat().st_uid == os.getuid():
            content = path.read_bytes()
            if content[:_DIGEST_BYTES] == seal(code := content[_DIGEST_BYTES:]):
                with contextlib.suppress(OSError):
                    path.touch()
                return code
    code = make()
    with contextlib.suppress(OSError):
        path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
            file.write(seal(code) + code)
        os.replace(file.name, path)
        _prune(path.parent)
    return code


def _prune(folder: Path) -> None:
    if len(files := list(folder.iterdir())) > _MAX_FILES:
        for file in sorted(files, key=lambda each: each.stat().st_mtime)[: len(files) // 2]:
            file.unlink(missing_ok=True)
