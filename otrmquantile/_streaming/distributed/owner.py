"""On a worker: serving the chunks that it owns, and handing them over."""

import asyncio
import threading
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

from distributed import WorkerPlugin
from distributed.core import Status
from distributed.protocol import to_serialize
from tornado.ioloop import PeriodicCallback

from otrmquantile._storage.contents import Contents
from otrmquantile._streaming.distributed.chunk import Chunk
from otrmquantile._streaming.distributed.folder import Folder

_SIGN_OF_LIFE = 0.2  # seconds between two, to the scheduler: well under any idle timeout


class _Moved(Exception):
    """The chunk is no longer this worker's, so the sender must ask the scheduler whose it is."""


class Owner(WorkerPlugin):
    """Answers requests on Dask's own connections, each in a thread so that the worker stays responsive.

    A request names the generation of its chunk, which the scheduler gave out. So the first one also grants the chunk.
    """

    def __init__(self, settings: dict[str, Any]) -> None:
        self._settings = settings

    def setup(self, worker: Any) -> None:
        settings, self._worker = self._settings, worker
        self._folder = Folder(Path(settings["checkpoint"]), settings["epoch"]) if settings["checkpoint"] else None
        self._register = getattr(worker.scheduler, settings["route"])
        self._chunks: dict[int, Chunk] = {}
        self._locks = defaultdict[int, threading.Lock](threading.Lock)
        self._ended = defaultdict[int, int](int)  # by chunk, the last generation that was handed over
        self._opening, self._handing_over = asyncio.Lock(), asyncio.Lock()
        self._failure: Exception | None = None  # of a periodic save, until a caller has been told
        self._last_sign = -_SIGN_OF_LIFE
        worker.handlers[settings["route"]] = self._answer
        self._saving = PeriodicCallback(lambda: asyncio.to_thread(self._save), 1000 * settings["interval"])
        self._saving.start()

    async def teardown(self, worker: Any) -> None:
        """Either the field is closed, or this worker is."""
        self._saving.stop()
        await asyncio.to_thread(self._save)  # first, as the scheduler may be gone
        if worker.status == Status.closing:
            with suppress(OSError):
                await self._hand_over(await self._register(action="leave", owner=worker.id))
        worker.handlers[self._settings["route"]] = lambda **request: {}
        self._chunks.clear()

    async def _answer(self, owner: str, method: str, requests: Any) -> dict[str, Any]:
        """Each request is a chunk, its generation, and the arguments of its method. An empty reply means: ask again."""
        if owner != self._worker.id:  # a worker that was restarted at the same address
            return {}
        try:
            if method == "hand_over":
                await self._hand_over(requests)
                return {}
            if failure := self._failure:
                self._failure = None
                raise failure
            self._show_life()
            for number, generation, *_ in requests:
                if number not in self._chunks:
                    await self._open(number, generation)
            return {"answers": to_serialize(await asyncio.to_thread(self._serve, method, requests))}
        except _Moved:
            return {}
        except Exception as error:
            if self._worker.status in (Status.closing, Status.closed):
                return {}  # it has lost its connections; any other cause will show on the chunk's heir
            return {"error": f"{type(error).__name__}: {error}"}

    def _show_life(self) -> None:
        """Dask sees no work that is done in a worker's own handlers."""
        if time.monotonic() - self._last_sign > _SIGN_OF_LIFE:
            self._last_sign = time.monotonic()
            self._worker.log_event(self._settings["route"], "alive")

    async def _open(self, number: int, generation: int) -> None:
        async with self._opening:
            if number in self._chunks:
                return
            held = await self._register(action="fetch", number=number, generation=generation)
            if held is None or generation <= self._ended[number]:
                raise _Moved
            contents = Contents(*held["contents"]) if held["contents"] else None
            self._chunks[number] = await asyncio.to_thread(
                Chunk, self._settings, self._folder, number, generation, contents
            )
            await self._register(action="opened", number=number, generation=generation)

    def _serve(self, method: str, requests: Any) -> list[Any]:
        answers = []
        for number, generation, *arguments in requests:
            with self._locks[number]:
                if generation <= self._ended[number] or number not in self._chunks:
                    raise _Moved
                answers.append(getattr(self._chunks[number], method)(*arguments))
        return answers

    def _save(self) -> None:
        try:
            for number, chunk in list(self._chunks.items()):
                with self._locks[number]:
                    chunk.save()
        except Exception as error:  # Tornado would only log it, on the worker
            self._failure = RuntimeError(f"A periodic save failed, and this call was not carried out. {error}")

    async def _hand_over(self, grants: list[tuple[int, int]]) -> None:
        """Stop serving each chunk, put it where its heir will find it, and only then tell the scheduler."""
        async with self._handing_over:
            for number, generation in grants:
                if generation > self._ended[number]:
                    async with self._opening:
                        contents = await asyncio.to_thread(self._close, number, generation)
                    contents = contents and to_serialize(tuple(contents))
                    await self._register(action="release", number=number, generation=generation, contents=contents)

    def _close(self, number: int, generation: int) -> Contents | None:
        """What the scheduler must hold for the heir: nothing, if the chunk is in the checkpoint."""
        with self._locks[number]:
            self._ended[number], chunk = generation, self._chunks.pop(number, None)
            if chunk and self._folder:
                with suppress(OSError, RuntimeError, ValueError):  # its heir will try again, and report it
                    chunk.save()
                    return None
            return chunk.contents() if chunk else None
