"""Pickles and copies, made from the saved state. They name no private class, so they outlive a change of layout."""

import copy
from collections.abc import Collection
from typing import Any

from otrmquantile._storage.archive import as_path, decoding, read
from otrmquantile._storage.contents import Contents
from otrmquantile._storage.migrations import VERSION, migrated, require_known_version


class Picklable:
    """Unlike that of a file, the header may hold OpenTURNS objects and the user's callbacks."""

    _own_attributes: tuple[str, ...]  # the others are the user's

    def _saved(self) -> Contents:
        raise NotImplementedError

    def _restore(self, contents: Contents) -> None:
        """Set up a blank instance, which must share no array with the contents."""
        raise NotImplementedError

    def __getstate__(self) -> dict[str, Any]:
        header, arrays = self._saved()
        attributes = {name: value for name, value in vars(self).items() if name not in ("this", *self._own_attributes)}
        return {"header": header | {"version": VERSION}, "arrays": arrays, "attributes": attributes}

    def __setstate__(self, state: dict[str, Any]) -> None:
        require_known_version(state["header"], "The pickle")
        self._restore(migrated(Contents(state["header"], state["arrays"])))
        vars(self).update(state["attributes"])

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), self.__getstate__()

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        duplicate = memo[id(self)] = object.__new__(type(self))
        state = self.__getstate__()
        duplicate.__setstate__(state | {"attributes": copy.deepcopy(state["attributes"], memo)})
        return duplicate

    def __copy__(self) -> Any:
        # OpenTURNS objects are values: a copy that shared its arrays would be fed twice.
        return copy.deepcopy(self)


def loaded(kind: Any, path: Any, kinds: Collection[str]) -> Any:
    """An object of a class that is pickled through its saved state, from a file of one of some kinds."""
    path, blank = as_path(path), object.__new__(kind)
    contents = read(path, kinds)
    with decoding(path):
        blank._restore(contents)
    return blank
