"""On a worker: the chunks that it owns. Each is an ordinary stream, with a list of the runs that it has counted."""

import asyncio
import threading
from pathlib import Path
from typing import Any

import numpy as np
from distributed import WorkerPlugin
from distributed.protocol import to_serialize
from tornado.ioloop import PeriodicCallback

from otrmquantile._core.arrays import Array
from otrmquantile._core.estimates import standard_error
from otrmquantile._core.levels import Levels
from otrmquantile._intake.values import as_runs
from otrmquantile._storage import archive
from otrmquantile._storage.contents import Arrays, Contents
from otrmquantile._streaming.saving import stream_contents, stream_from
from otrmquantile._streaming.stream import Stream

KIND = "DistributedQuantile"
_LABELS = "labels/"


class Chunk:
    def __init__(self, settings: dict[str, Any], number: int, cells: int) -> None:
        self.lock, self.is_saved = threading.Lock(), True
        self._labels: Arrays = {}
        self._path = Path(settings["checkpoint"], f"chunk-{number}.otq") if settings["checkpoint"] else None
        if self._path is None or not self._path.exists():
            self._stream, self._runs = (
                Stream(Levels(settings["levels"]), cells, None, settings["nanPolicy"]),
                np.empty(0, np.int64),
            )
            return
        contents = archive.read(self._path, [KIND])
        self._labels = {name: array for name, array in contents.arrays.items() if name.startswith(_LABELS)}
        with archive.decoding(self._path):
            self._stream = stream_from(contents)
            self._runs = contents.array("counted", np.int64, self._stream.runs)
            if self._stream.cells != cells:
                raise ValueError(f"it has {self._stream.cells} cells, not {cells}")

    def increment(self, run: int, values: Array) -> None:
        place = np.searchsorted(self._runs, run)
        if run not in self._runs[place : place + 1]:
            self._stream.take(as_runs(values.reshape(1, -1)), self._stream.labels, warns=False)
            self._runs, self.is_saved = np.insert(self._runs, place, run), False

    def agree(self, wanted: list[str], offered: Arrays) -> Arrays:
        """The wanted labels of the field. Those that it lacked are saved at once, before any run is counted by them."""
        if new := {
            _LABELS + name: np.array(entry) for name, entry in offered.items() if _LABELS + name not in self._labels
        }:
            self._labels, self.is_saved = self._labels | new, False
            self.save()
        return {name: self._labels[_LABELS + name] for name in wanted if _LABELS + name in self._labels}

    def runs(self) -> Any:
        return self._runs

    def read(self, what: str, level: int, confidence: float) -> tuple[Any, list[str]]:
        """With the reasons to doubt it. A chunk that has had no run gives NaN."""
        stream, cells = self._stream, np.arange(self._stream.cells)
        if what == "counts":
            return stream.tracker.counts().astype(np.int64), []
        doubts = [concern.message for concern in stream.concerns()]
        if what == "quantiles":
            return stream.tracker.estimates(cells)[stream.levels.rows], doubts
        ends = stream.tracker.bounds(stream.levels.distinct[[level]], confidence, cells)[:, 0]
        return standard_error(ends) if what == "errors" else ends, doubts

    def save(self) -> None:
        if self._path and not self.is_saved:
            archive.write(
                self._path, KIND, stream_contents(self._stream) | Contents({}, {"counted": self._runs} | self._labels)
            )
            self.is_saved = True


class Owner(WorkerPlugin):
    """Answers requests on Dask's own connections, each in a thread so that the worker stays responsive."""

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings

    def setup(self, worker: Any) -> None:
        self._chunks: dict[int, Chunk] = {}
        self._opening, self._identity = threading.Lock(), worker.id
        worker.handlers[self._settings["route"]] = self._answer
        self._saving = PeriodicCallback(lambda: asyncio.to_thread(self._save), 1000 * self._settings["interval"])
        self._saving.start()

    async def teardown(self, worker: Any) -> None:
        self._saving.stop()
        worker.handlers[self._settings["route"]] = lambda **request: {"moved": True}
        await asyncio.to_thread(self._save)
        self._chunks.clear()

    def _save(self) -> None:
        for chunk in list(self._chunks.values()):
            with chunk.lock:
                chunk.save()

    async def _answer(self, owner: str, method: str, requests: Any) -> dict[str, Any]:
        if owner != self._identity:  # a worker that was restarted at the same address
            return {"moved": True}
        try:
            return {"answers": to_serialize(await asyncio.to_thread(self._serve, method, requests))}
        except Exception as error:
            return {"error": f"{type(error).__name__}: {error}"}

    def _serve(self, method: str, requests: Any) -> list[Any]:
        answers = []
        for number, cells, *arguments in requests:
            with self._opening:
                chunk = self._chunks[number] = self._chunks.get(number) or Chunk(self._settings, number, cells)
            with chunk.lock:
                answers.append(getattr(chunk, method)(*arguments))
        return answers
