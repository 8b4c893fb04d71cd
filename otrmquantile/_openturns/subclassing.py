"""What a Python subclass of an OpenTURNS class must do for itself."""

import html
from typing import Any


class PythonObject:
    """Naming, comparing and showing that see the Python attributes.

    The inherited versions work on the empty C++ object. List this class before the OpenTURNS base.
    """

    def getClassName(self) -> str:
        """Return the name of the class."""
        return type(self).__name__

    def _saved_name(self: Any) -> dict[str, str]:
        return {"name": self.getName()} if self.hasName() else {}

    def _start_named(self: Any, header: dict[str, Any]) -> None:
        """Give a blank instance its C++ object."""
        super().__init__()
        if "name" in header:
            self.setName(header["name"])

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
