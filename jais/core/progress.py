"""Showing how an eager run is getting on."""

import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeAlias

from jais.core.driver import Watcher
from jais.core.run import Run

Progress: TypeAlias = bool | Callable[[int, Any], object] | None
"""True for a bar, or a function of the evaluations so far and the running result, which is None while adapting."""

_SECONDS_BETWEEN_RESULTS = 0.1


@contextlib.contextmanager
def reporting(progress: Progress, budget: int) -> Iterator[Watcher]:
    if callable(progress):
        yield lambda run, *_: progress(int(run.clock.spent), run.result() if run.estimating else None)
        return
    from rich import progress as bars
    from rich.console import Console
    from rich.table import Column

    columns = bars.BarColumn(16), bars.MofNCompleteColumn(table_column=Column(no_wrap=True)), bars.TimeRemainingColumn()
    text = bars.TextColumn("{task.description}", markup=False, table_column=Column())
    with bars.Progress(*columns, text, console=Console(stderr=True), redirect_stdout=False) as bar:
        line, due = bar.add_task("adapting", total=budget), 0.0

        def watch(run: Run, *_: Any) -> None:
            nonlocal due
            bar.update(line, completed=int(run.clock.spent))
            if run.estimating and (time.monotonic() > due or not run.clock.more):
                bar.update(line, description=str(run.result()))
                due = time.monotonic() + _SECONDS_BETWEEN_RESULTS

        yield watch
