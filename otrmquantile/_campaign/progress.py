"""Telling the user how far a study has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any


@dataclass
class Progress:
    """How the user is told of the share of the budget that is spent."""

    callback: Callable[[float], Any] | None = None
    shows_bar: bool = False

    @contextmanager
    def reporting(self, calls: int, budget: int) -> Iterator[Callable[[int, int], None]]:
        """Give a function to call with the calls and the budget."""
        bar = bar_class()(total=budget, initial=calls, unit="call") if self.shows_bar else None

        def report(calls: int, budget: int) -> None:
            if bar is not None:
                bar.update(calls - bar.n)
            if self.callback:
                self.callback(min(100.0, 100.0 * calls / budget))

        try:
            yield report
        finally:
            if bar is not None:
                bar.close()


def bar_class() -> Any:
    try:
        from tqdm.auto import tqdm
    except ImportError as error:
        raise ImportError("The progress bar needs tqdm: pip install tqdm.") from error
    return tqdm
