"""The progress bar."""

import contextlib
from collections.abc import Callable, Generator


@contextlib.contextmanager
def progress_bar(
    name: str, members: int, done: int, shown: bool
) -> Generator[Callable[[float], None]]:
    """Gives a function that any thread may call with the number of members newly done."""
    if not shown:
        yield lambda _: None
        return
    from rich import console, progress

    columns = (*progress.Progress.get_default_columns(), progress.TimeElapsedColumn())
    title = f"{name}: {members:,} members" + (f" ({done:,} from the store)" if done else "")
    with progress.Progress(*columns, console=console.Console(stderr=True)) as bar:
        task = bar.add_task(title, total=members, completed=done)
        yield lambda count: bar.advance(task, count)
