"""What a study keeps beside its state: its history, and its checkpoint if it has one."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._campaign.history import History
from otrmquantile._core.levels import Levels
from otrmquantile._openturns.input_law import InputLaw
from otrmquantile._storage.archive import decoding
from otrmquantile._storage.checkpoint import Checkpoint
from otrmquantile._storage.contents import Contents


class Journal:
    """The history and the checkpoint of one study."""

    def __init__(self, kind: str, levels: Levels) -> None:
        self.kind = kind
        self._levels = levels
        self.history = History(ot.SimulationAlgorithm().getConvergenceStrategy())
        self.checkpoint: Checkpoint | None = None

    def open(
        self,
        path: Any,
        law: InputLaw,
        resume: Callable[[Checkpoint, Contents], None],
        advice: str = "Use another path.",
    ) -> None:
        """Keep the study in a file, and resume it if there is one. ``advice`` is for a file of another law."""
        checkpoint = None if path is None else Checkpoint(path, self.kind, law, self._levels, advice)
        if checkpoint and (contents := checkpoint.read()):
            with decoding(checkpoint.path):
                history = contents.array("history", np.float64, None, None)
            resume(checkpoint, contents)
            self.history.restore(history)
        self.checkpoint = checkpoint

    def write(self, contents: Callable[[], Contents]) -> None:
        if self.checkpoint:
            self.checkpoint.write(contents() | Contents({}, {"history": self.history.rows()}))

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Keep other processes off the checkpoint until the block ends."""
        if self.checkpoint:
            self.checkpoint.claim()
        try:
            yield
        finally:
            if self.checkpoint:
                self.checkpoint.release()
