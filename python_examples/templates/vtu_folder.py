"""Quantile maps for ParaView, from a folder with one VTU file per run. One file is in memory at a time.

Usage: python vtu_folder.py folder field [quantiles.vtu]
"""

import random
import sys
from pathlib import Path

import meshio
import numpy as np

import otrmquantile as otq

LEVELS = [0.05, 0.5, 0.95]


def read_field(path, name):
    """The mesh, and the field on its points or on its cells."""
    try:
        mesh = meshio.vtu.read(path)
    except Exception as error:
        raise ValueError(f"it cannot be read as a VTU file ({error!r})") from error
    if name in mesh.point_data:
        return mesh, mesh.point_data[name]
    if name in mesh.cell_data:
        return mesh, np.concatenate(mesh.cell_data[name])
    raise ValueError(f"it has no field {name!r}, only {[*mesh.point_data, *mesh.cell_data]}")


def same_mesh(first, second):
    arrays = [[mesh.points, *(block.data for block in mesh.cells)] for mesh in (first, second)]
    return len(first.cells) == len(second.cells) and all(map(np.array_equal, *arrays))


def main(folder, name, output="quantiles.vtu"):
    paths = sorted(path for path in Path(folder).glob("*.[vV][tT][uU]") if path.resolve() != Path(output).resolve())
    if not paths:
        sys.exit(f"There is no VTU file in {folder}.")
    random.Random(0).shuffle(paths)  # file names often follow an input, and the runs must come in random order

    estimator = None
    for path in paths:
        try:
            mesh, values = read_field(path, name)
            if estimator is None:
                reference, shape = mesh, values.shape
                estimator = otq.IterativeQuantile(LEVELS, values.size, nanPolicy="omit")
            if not same_mesh(mesh, reference):
                raise ValueError(f"its mesh is not that of {paths[0]}")
            estimator.increment(values.reshape(1, -1))
        except ValueError as error:
            sys.exit(f"{path}: {error}")

    maps = {f"{name}_runs": np.array(estimator.getCounts(), float).reshape(shape)}
    for level in LEVELS:
        maps[f"{name}_q{level}"] = np.reshape(estimator.getQuantile(level), shape)
        maps[f"{name}_q{level}_error"] = np.reshape(estimator.getStandardDeviation(level), shape)
    if name in reference.point_data:
        result = meshio.Mesh(reference.points, reference.cells, point_data=maps)
    else:
        ends = np.cumsum([len(block) for block in reference.cells])[:-1]
        by_block = {label: np.split(values, ends) for label, values in maps.items()}
        result = meshio.Mesh(reference.points, reference.cells, cell_data=by_block)
    result.write(output)
    print(f"Wrote the quantiles of {len(paths)} runs to {output}.")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (3, 4) else sys.exit(__doc__)
