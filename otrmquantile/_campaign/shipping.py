"""Getting the model to each worker once, through any executor.

A task names the model. A worker that does not have it says so, and the task is sent again with the model.
"""

import pickle
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property
from typing import Any, NamedTuple

import dill

from otrmquantile._campaign.evaluation import Call, Outcome, evaluate
from otrmquantile._campaign.model import Model

_MODELS_KEPT = 4  # by a worker: a few studies may share it, and a model may hold a large mesh
_received: dict[str, Model] = {}  # in a worker


class Shipment:
    """A model as it is now. It is pickled only if the executor pickles its tasks."""

    def __init__(self, model: Model) -> None:
        self.model, self.token = model, uuid.uuid4().hex
        self.copies = 0  # sent so far

    @cached_property
    def pickled(self) -> bytes:
        # OpenTURNS pickles a Python model with dill, which by default leaves out the globals of a script or notebook.
        usual, dill.settings["recurse"] = dill.settings["recurse"], True
        try:
            return pickle.dumps(self.model)
        except Exception:  # such as a lock among them, which a forked worker has anyway
            dill.settings["recurse"] = False
            return pickle.dumps(self.model)
        finally:
            dill.settings["recurse"] = usual


class Parcel:
    """A task's reference to the model. Pickled, it carries the model itself only if asked to."""

    def __init__(self, shipment: Shipment, with_model: bool) -> None:
        self._shipment, self._with_model = shipment, with_model

    def opened(self) -> Model:
        return self._shipment.model

    def __reduce__(self) -> tuple[Any, ...]:
        return _Sealed, (self._shipment.token, self._shipment.pickled if self._with_model else None)


class _Sealed(NamedTuple):
    """A parcel as a worker receives it."""

    token: str
    pickled: bytes | None

    def opened(self) -> Model | None:
        if self.token not in _received and self.pickled:
            for token in list(_received)[: 1 - _MODELS_KEPT]:
                _received.pop(token, None)
            _received[self.token] = pickle.loads(self.pickled)
        return _received.get(self.token)


def evaluate_parcel(parcel: Parcel | _Sealed, call: Call) -> Outcome | None:
    """None if this worker lacks the model."""
    model = parcel.opened()
    return None if model is None else evaluate(model, call)


@contextmanager
def on_every_worker(client: Any, shipment: Shipment) -> Iterator[None]:
    """Dask can hand the model to its workers itself, and to those that join later."""
    from distributed import WorkerPlugin

    class Delivery(WorkerPlugin):
        """Dask sets it up on each worker, and on those that join later."""

        def __init__(self, sealed: _Sealed) -> None:
            self.sealed = sealed

        def setup(self, worker: Any) -> None:
            self.sealed.opened()

    name = f"otrmquantile-{shipment.token}"
    client.register_plugin(Delivery(_Sealed(shipment.token, shipment.pickled)), name=name)
    try:
        yield
    finally:
        with suppress(Exception):  # the cluster may be gone, which the study has then reported
            client.unregister_worker_plugin(name)
