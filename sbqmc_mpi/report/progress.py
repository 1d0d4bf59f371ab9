"""A progress bar on a terminal, and plain lines in a log."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module

from rich import progress as bars
from rich.console import Console

from sbqmc_mpi.running.dispatcher import Progress
from sbqmc_mpi.text.durations import format_duration
from sbqmc_mpi.text.numbers import counted

log = logging.getLogger("sbqmc")
FIRST_LINE, SLOWEST_LINES = 10.0, 600.0  # seconds; in between, lines grow rarer


def _outlook(progress: Progress) -> str:
    left = f"about {format_duration(progress.seconds_left)} left"
    return f"{progress.note or counted(progress.unfinished, 'chain')}, {left}"


def _in_a_notebook() -> Callable[[Progress | None], None]:
    """Plain HTML, which needs no widgets."""
    display = import_module("IPython.display")
    place = display.display(display.HTML(""), display_id=True)

    def show(progress: Progress | None) -> None:
        bar = ""
        if progress:
            bar = f'<progress value="{progress.fraction:.3f}"></progress> {_outlook(progress)}'
        place.update(display.HTML(bar))

    return show


@contextmanager
def showing_progress() -> Iterator[Callable[[Progress], None]]:
    """Where the work left turns out larger, the share that is done waits and does not go back."""
    reached = 0.0

    def show(progress: Progress) -> None:
        nonlocal reached
        reached = max(reached, progress.fraction)
        display(replace(progress, fraction=reached))

    with _display() as display:
        yield show


@contextmanager
def _display() -> Iterator[Callable[[Progress], None]]:
    console = Console(stderr=True)
    if console.is_jupyter:
        show_html = _in_a_notebook()
        try:
            yield show_html
        finally:
            show_html(None)
        return
    columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TextColumn("{task.description}")
    bar = bars.Progress(*columns, console=console, transient=True, refresh_per_second=2)
    task, start = bar.add_task("", total=1.0), time.monotonic()
    due = start + FIRST_LINE

    def show(progress: Progress) -> None:
        nonlocal due
        now = time.monotonic()
        if console.is_terminal:
            bar.start()  # only now, and so only on the root
            bar.update(task, completed=progress.fraction, description=_outlook(progress))
        elif now > due:
            due = now + min(max(FIRST_LINE, (now - start) / 8), SLOWEST_LINES)
            log.info("%3.0f%% done, %s", 100 * progress.fraction, _outlook(progress))

    try:
        yield show
    finally:
        if bar.live.is_started:
            bar.stop()
