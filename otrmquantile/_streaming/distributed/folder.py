"""The checkpoint of a field in transit: a file that describes it, and one for each chunk.

A chunk's file has a fencing token in its name: the *epoch*, which grows each time a cluster claims the folder, and
the *generation*, which grows each time a chunk gets an owner. The greatest token is the chunk. So a former owner that
wakes up can write only a file that nobody reads.
"""

from pathlib import Path
from typing import Any, NamedTuple

from otrmquantile._storage import archive
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.lock import Lock, lock_on

KIND = "DistributedQuantile"
_DESCRIPTION = "field.otq"


class Folder(NamedTuple):
    """As one cluster holds it."""

    path: Path
    epoch: int

    @staticmethod
    def claimed(path: Path, identity: dict[str, Any]) -> tuple["Folder", Lock]:
        """For a field with that identity. The lock keeps other processes off for as long as it is held."""
        path.mkdir(parents=True, exist_ok=True)
        lock, description, epoch = lock_on(path / _DESCRIPTION), path / _DESCRIPTION, 1
        if description.exists():
            header = archive.read(description, [KIND]).header
            for name, ours in identity.items():
                if header.get(name) != ours:
                    raise ValueError(
                        f"{path} is the checkpoint of a field with other {name}: {str(header.get(name))[:200]}. "
                        "Use another folder."
                    )
            epoch += header.get("epoch", 0)
        elif any(path.glob("chunk-*.otq")):
            raise ValueError(f"{path} holds chunks, but not the {_DESCRIPTION} that describes them.")
        archive.write(description, KIND, Contents(identity | {"epoch": epoch}, {}))
        return Folder(path, epoch), lock

    @property
    def description(self) -> Path:
        return self.path / _DESCRIPTION

    def require_ours(self) -> None:
        if archive.read(self.description, [KIND]).header.get("epoch") != self.epoch:
            raise RuntimeError(f"Another cluster has taken over {self.path}, so this one can no longer save there.")

    def file(self, number: int, generation: int) -> Path:
        return self.path / f"chunk-{number}.{self.epoch}.{generation}.otq"

    def files(self, number: int) -> list[Path]:
        """Those of a chunk, the newest last. That of format 2 has no token, and is the oldest."""
        return sorted(self.path.glob(f"chunk-{number}.*otq"), key=self.token)

    @staticmethod
    def token(file: Path) -> list[int]:
        """The epoch and the generation in its name."""
        return [int(part) for part in file.name.split(".")[1:-1] if part.isdigit()]
