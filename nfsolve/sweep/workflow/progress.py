"""How far the solves have come, read from the store as the jobs write to it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeRemainingColumn

from nfsolve.sweep.workflow.sweep import Sweep
from nfsolve.text import counted

#: Seconds between looks at the store, at least.
_PAUSE = 0.25
#: A large store is slow to look at, so the pause is at least this many times as long as a look.
_PAUSE_PER_LOOK = 20


def _follow(sweep: Sweep, bar: Progress, stop: threading.Event) -> None:
    """The bar fills by estimated cost, so that the time left allows for runs of different sizes."""
    left = {key: cost.seconds for key, (_, cost) in sweep.plan.pending.items()}
    total = len(left)
    task = bar.add_task("", total=sum(left.values()))
    sizes = {path: path.stat().st_size for path in sweep.store.folder.glob("*.journal")}
    while left:
        started = time.monotonic()
        done = sum(left.pop(key, 0) for key in sweep.store.appended(sizes))
        bar.update(task, advance=done, description=f"{total - len(left):,} of {counted(total, 'run')}")
        if stop.wait(max(_PAUSE, _PAUSE_PER_LOOK * (time.monotonic() - started))):
            return
    bar.remove_task(task)
    bar.add_task("tables and figures", total=None)


@contextmanager
def showing_progress(sweep: Sweep) -> Iterator[None]:
    columns = (TextColumn("{task.description}"), BarColumn(), TimeRemainingColumn())
    stop = threading.Event()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        follower = threading.Thread(target=_follow, args=(sweep, bar, stop))
        follower.start()
        try:
            yield
        finally:
            stop.set()
            follower.join()
