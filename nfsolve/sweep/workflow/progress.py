"""How far the solves have come, read from the store as the jobs write to it."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress

from nfsolve.sweep.workflow.sweep import Sweep
from nfsolve.text import counted

#: Seconds between looks at the store, at least.
_PAUSE = 0.25
#: A large store is slow to look at, so the pause is at least this many times as long as a look.
_PAUSE_PER_LOOK = 20
#: Without a terminal, a line is printed after this many seconds, and then at ever longer intervals.
_FIRST_LINE = 30.0


def _follow(sweep: Sweep, bar: Progress, stop: threading.Event) -> None:
    """The bar fills by estimated cost, so that the time left allows for runs of different sizes."""
    left = {key: cost.seconds for key, (_, cost) in sweep.plan.work.items()}
    total = len(left)
    sizes = {path: path.stat().st_size for path in sweep.store.folder.glob("*.journal")}
    cost = sum(left.values())
    done = 0.0
    task = bar.add_task("", total=cost)
    began = time.monotonic()
    next_line = _FIRST_LINE
    while left:
        looked = time.monotonic()
        done += sum(left.pop(key, 0) for key in sweep.store.appended(sizes))
        elapsed = time.monotonic() - began
        text = f"{total - len(left):,} of {counted(total, 'run')}"
        if done:
            text += f", {timedelta(seconds=round(elapsed * (cost - done) / done))} left"
        bar.update(task, completed=done, description=text)
        if bar.disable and elapsed > next_line:
            print(f"nfsolve: {text}.", file=sys.stderr, flush=True)
            next_line = max(1.5 * next_line, next_line + _FIRST_LINE)
        if stop.wait(max(_PAUSE, _PAUSE_PER_LOOK * (time.monotonic() - looked))):
            return
    bar.remove_task(task)
    bar.add_task("tables and figures", total=None)


@contextmanager
def showing_progress(sweep: Sweep, as_bar: bool) -> Iterator[None]:
    bar = Progress(
        "{task.description}", BarColumn(), console=Console(stderr=True), transient=True, disable=not as_bar
    )
    stop = threading.Event()
    follower = threading.Thread(target=_follow, args=(sweep, bar, stop))
    with bar:
        follower.start()
        try:
            yield
        finally:
            stop.set()
            follower.join()
