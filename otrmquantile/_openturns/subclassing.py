"""What a Python subclass of an OpenTURNS class must do for itself."""

import copy
import html
from typing import Any


class PythonObject:
    """Naming, copying and pickling that see the Python attributes.

    The inherited versions work on the empty C++ object, and would silently drop them.
    List this class before the OpenTURNS base.
    """

    # The settings that the C++ object holds, as the X of getX and setX.
    _native_settings: tuple[str, ...] = ("Name",)

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def __getstate__(self) -> dict[str, Any]:
        return {
            "attributes": {name: value for name, value in vars(self).items() if name != "this"},
            "native": {name: getattr(self, f"get{name}")() for name in self._native_settings},
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__init__()
        vars(self).update(state["attributes"])
        for name, value in state["native"].items():
            getattr(super(), f"set{name}")(value)

    def __reduce__(self) -> tuple[Any, ...]:
        return object.__new__, (type(self),), self.__getstate__()

    def __deepcopy__(self, memo: dict[int, Any]) -> Any:
        twin = memo[id(self)] = object.__new__(type(self))
        twin.__setstate__(copy.deepcopy(self.__getstate__(), memo))
        return twin

    def __copy__(self) -> Any:
        # OpenTURNS objects are values: a copy that shared its arrays would be fed twice.
        return copy.deepcopy(self)

    def __eq__(self, other: object) -> bool:
        return self is other

    def __ne__(self, other: object) -> bool:
        return self is not other

    __hash__ = object.__hash__

    def __str__(self, offset: str = "") -> str:
        return offset + repr(self)

    def _repr_html_(self) -> str:
        return f"<code>{html.escape(repr(self))}</code>"

    def __repr_markdown__(self) -> str:
        return f"    {self!r}"
