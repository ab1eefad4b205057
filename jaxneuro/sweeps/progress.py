"""The progress bar."""

import contextlib
from collections.abc import Callable, Iterator


@contextlib.contextmanager
def progress_bar(name: str, members: int, shown: bool) -> Iterator[Callable[[float], None]]:
    """Gives a function that any thread may call with the number of members newly done."""
    if not shown:
        yield lambda _: None
        return
    from rich import console, progress

    columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
    with progress.Progress(*columns, console=console.Console(stderr=True)) as bar:
        task = bar.add_task(f"{name}: {members:,} members", total=members)
        yield lambda count: bar.advance(task, count)
