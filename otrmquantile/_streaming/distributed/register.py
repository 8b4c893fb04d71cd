"""On the scheduler: which worker owns each chunk, and which runs have begun. No value passes through here."""

from collections import Counter
from typing import Any

from distributed import SchedulerPlugin

Address = tuple[str, str]  # of a worker, with the identity of its process


class Register(SchedulerPlugin):
    def __init__(self, settings: dict[str, Any], chunks: int) -> None:
        self.settings = settings
        self.owners: list[Address | None] = [None] * chunks
        self.begun: set[int] = set()
        self.losses = 0  # chunks whose owner has gone

    def log_event(self, topic: str, msg: Any) -> None:
        if topic == self.settings["route"]:
            self.begun.add(msg)

    def place(self, alive: list[Address]) -> None:
        """Give each chunk that has no living owner to the worker that has fewest."""
        load = Counter(dict.fromkeys(alive, 0))
        load.update(owner for owner in self.owners if owner and owner in load)
        for number, owner in enumerate(self.owners):
            if owner not in load:
                self.losses += owner is not None
                self.owners[number] = heir = min(load, key=load.__getitem__, default=None)
                if heir:
                    load[heir] += 1


def plugin_name(name: str) -> str:
    return f"otrmquantile-{name}"


def install(name: str, settings: dict[str, Any], chunks: int, dask_scheduler: Any) -> bool:
    """In one step, so that two clients cannot both take the name or the folder."""
    others = [plugin.settings for plugin in dask_scheduler.plugins.values() if isinstance(plugin, Register)]
    if plugin_name(name) in dask_scheduler.plugins or any(
        x["checkpoint"] == settings["checkpoint"] != "" for x in others
    ):
        return False
    dask_scheduler.add_plugin(Register(settings, chunks), name=plugin_name(name))
    return True


def look_up(name: str, with_runs: bool, dask_scheduler: Any) -> dict[str, Any] | None:
    register = dask_scheduler.plugins.get(plugin_name(name))
    if register is None:
        return None
    register.place([(address, worker.server_id) for address, worker in dask_scheduler.workers.items()])
    begun = sorted(register.begun) if with_runs else []
    return {"settings": register.settings, "owners": register.owners, "losses": register.losses, "begun": begun}


def remove(name: str, dask_scheduler: Any) -> None:
    if plugin_name(name) in dask_scheduler.plugins:
        dask_scheduler.remove_plugin(plugin_name(name))
