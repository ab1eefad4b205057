"""A hash of jaxneuro's own numerical code, which may change while its version number stays."""

import functools
import hashlib
import re
from pathlib import Path

_WITHOUT_NUMERICS = ("cli", "io", "plot")
# A docstring, any other string, or a comment. Python's parser would be slow, and varies by version.
_TEXT = re.compile(r'''\n *r?"""[\s\S]*?"""(?=\n)|("(?:\\.|[^"\\\n])*"|'(?:\\.|[^'\\\n])*')|#.*''')


def read_sources(package: Path) -> dict[str, str]:
    files = {file.relative_to(package).as_posix(): file for file in package.rglob("[!.]*.py")}
    names = (name for name in sorted(files) if name.partition("/")[0] not in _WITHOUT_NUMERICS)
    return {name: files[name].read_text(encoding="utf-8") for name in names}


def source_hash(sources: dict[str, str]) -> str:
    """It leaves out comments, docstrings and blank lines."""
    state = hashlib.sha256()
    for name, text in sources.items():
        code = "".join(filter(None, _TEXT.split(f"\n{text}")))
        lines = filter(None, map(str.rstrip, code.split("\n")))
        state.update("\n".join([name, *lines, ""]).encode())
    return state.hexdigest()[:32]


# Read now: after an upgrade, the files no longer say what a process that kept running has loaded.
_SOURCES = read_sources(Path(__file__).parent.parent)


@functools.cache
def own_code() -> str:
    return source_hash(_SOURCES)
