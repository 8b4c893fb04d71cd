"""What the cells are: their names, and the mesh that they lie on."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import openturns as ot

from otrmquantile._core.arrays import Array
from otrmquantile._core.conversions import to_sample

_NAMES_CHECKED_UP_TO = 4096  # cells; beyond, reading the names would cost more than the update


@dataclass(frozen=True)
class Labels:
    cells: int
    names: tuple[str, ...] = ()  # by cell; or by component of the field, if there is a mesh
    mesh: ot.Mesh | None = None

    def after(self, data: Any, is_first: bool) -> "Labels":
        """Adopt the labels that come with the data, and refuse any that contradict ours."""
        if isinstance(data, ot.Field | ot.ProcessSample):
            if self.mesh is None:
                values = data.getValues() if isinstance(data, ot.Field) else data[0]
                return Labels(self.cells, self.names or _names_of(values), data.getMesh())
            self.require_mesh(data.getMesh())
        elif is_first or self.cells <= _NAMES_CHECKED_UP_TO:
            names = _names_of(data)
            if not self.names and len(names) == self.cells:
                return replace(self, names=names)
            self.require_order(names)
        return self

    def merged(self, other: "Labels") -> "Labels":
        self.require_mesh(other.mesh)
        self.require_order(other.names)
        return Labels(self.cells, self.names or other.names, other.mesh if self.mesh is None else self.mesh)

    def require_mesh(self, mesh: ot.Mesh | None) -> None:
        if self.mesh is not None and mesh is not None:
            ours, theirs = np.asarray(self.mesh.getVertices()), np.asarray(mesh.getVertices())
            if not np.array_equal(ours, theirs):
                raise ValueError(
                    "The mesh has other vertices than that of the earlier runs. "
                    "If the cells do correspond, pass the values as a flat array."
                )

    def require_order(self, names: tuple[str, ...]) -> None:
        if names != self.names and sorted(names) == sorted(self.names):
            cell = next(cell for cell, name in enumerate(names) if name != self.names[cell])
            raise ValueError(
                f"The columns are in another order than before: cell {cell} was {self.names[cell]!r}, "
                f"and is now {names[cell]!r}."
            )

    def with_mesh(self, mesh: Any) -> "Labels":
        if not isinstance(mesh, ot.Mesh):
            raise TypeError(f"mesh must be an ot.Mesh, got {mesh!r}.")
        vertices = mesh.getVerticesNumber()
        if vertices == 0 or self.cells % vertices:
            raise ValueError(f"The mesh has {vertices} vertices, which does not divide the dimension, {self.cells}.")
        return replace(self, mesh=ot.Mesh(mesh))

    def with_names(self, description: Any) -> "Labels":
        names = tuple(ot.Description(description))
        if len(names) not in (self.cells, self.components):
            raise ValueError(f"The description has {len(names)} names, but the dimension is {self.cells}.")
        return replace(self, names=names)

    @property
    def components(self) -> int:
        return self.cells if self.mesh is None else self.cells // self.mesh.getVerticesNumber()

    def cell_names(self) -> list[str] | None:
        """None leaves OpenTURNS' default names, which spares a large field a million strings."""
        if len(self.names) == self.cells or (self.names and self.cells <= _NAMES_CHECKED_UP_TO):
            return [self.cell_name(cell) for cell in range(self.cells)]
        return None

    def cell_name(self, cell: int) -> str:
        if len(self.names) == self.cells:
            return self.names[cell]
        if len(self.names) == self.components:
            vertex, component = divmod(cell, self.components)
            return f"{self.names[component]}[{vertex}]"
        return f"v{cell}"

    def field(self, values: Array) -> ot.Field:
        if self.mesh is None:
            raise RuntimeError("There is no mesh: increment with ot.Field objects, or call setMesh(mesh).")
        names = self.names if len(self.names) == self.components else None
        return ot.Field(self.mesh, to_sample(values.reshape(-1, self.components), names))


def _names_of(data: Any) -> tuple[str, ...]:
    """The names of the columns of a Sample or a data frame, unless they are the default ones."""
    if isinstance(data, ot.Sample):
        description = data.getDescription()
        last = len(description) - 1
        return () if last < 0 or (description[0], description[last]) == ("v0", f"v{last}") else tuple(description)
    columns = getattr(data, "columns", ())
    return tuple(columns) if all(isinstance(name, str) for name in columns) else ()
