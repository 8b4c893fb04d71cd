"""Quantile maps for ParaView, from a folder with one VTU file per run. One file is in memory at a time.

Subfolders are searched too.
"""

import argparse
import math
import random
import sys
from pathlib import Path

import meshio
import numpy as np

import otrmquantile as otq

LEVELS = [0.05, 0.5, 0.95]


def read_mesh(path):
    try:
        return meshio.vtu.read(path)
    except Exception as error:
        raise ValueError(f"it cannot be read as a VTU file ({error!r})") from error


def holds_maps(mesh):
    """Whether this script wrote it."""
    names = [*mesh.point_data, *mesh.cell_data]
    return any(name.endswith("_runs") for name in names) and any(name.endswith("_error") for name in names)


def field_of(mesh, name, magnitude):
    """On its points or on its cells."""
    if name not in mesh.point_data and name not in mesh.cell_data:
        raise ValueError(f"it has no field {name!r}, only {[*mesh.point_data, *mesh.cell_data]}")
    values = mesh.point_data[name] if name in mesh.point_data else np.concatenate(mesh.cell_data[name])
    return np.linalg.norm(values.reshape(len(values), -1), axis=1) if magnitude else values


def same_mesh(first, second):
    arrays = [[mesh.points, *(block.data for block in mesh.cells)] for mesh in (first, second)]
    return len(first.cells) == len(second.cells) and all(map(np.array_equal, *arrays))


def main(folder, name, output="quantiles.vtu", magnitude=False):
    try:
        if Path(output).exists() and not holds_maps(read_mesh(output)):
            raise ValueError("it is not an output of this script")
    except ValueError as error:
        sys.exit(f"{output} would be overwritten, and {error}. Give another name.")
    # A run that is also reached through a link counts once.
    paths = sorted({path.resolve() for path in Path(folder).rglob("*.[vV][tT][uU]") if path.is_file()})
    random.Random(0).shuffle(paths)  # file names often follow an input, and the runs must come in random order

    estimator = None
    for path in paths:
        try:
            if holds_maps(mesh := read_mesh(path)):
                print(f"Left out {path}: it holds quantile maps.")
                continue
            values = field_of(mesh, name, magnitude)
            if estimator is None:
                first, reference, shape = path, mesh, values.shape
                estimator = otq.IterativeQuantile(LEVELS, values.size, nanPolicy="omit")
            if not same_mesh(mesh, reference):
                raise ValueError(f"its mesh is not that of {first}")
            estimator.increment(values.reshape(1, -1))
        except ValueError as error:
            sys.exit(f"{path}: {error}")
    if estimator is None:
        sys.exit(f"There is no VTU file of a run in {folder}.")

    label = f"{name}_magnitude" if magnitude else name
    maps = {f"{label}_runs": np.array(estimator.getCounts(), float).reshape(shape)}
    for level in LEVELS:
        maps[f"{label}_q{level}"] = np.reshape(estimator.getQuantile(level), shape)
        maps[f"{label}_q{level}_error"] = errors = np.reshape(estimator.getStandardDeviation(level), shape)
        if np.isinf(errors).any():
            needed = math.ceil(math.log(0.025) / math.log(max(level, 1 - level)))
            print(f"Too few runs for a finite error map at the level {level}: it takes {needed} in each cell.")
    if math.prod(shape[1:]) > 1:
        print(f"These are the quantiles of each component of {name}. For those of its magnitude, pass --magnitude.")
    if name in reference.point_data:
        result = meshio.Mesh(reference.points, reference.cells, point_data=maps)
    else:
        ends = np.cumsum([len(block) for block in reference.cells])[:-1]
        by_block = {key: np.split(values, ends) for key, values in maps.items()}
        result = meshio.Mesh(reference.points, reference.cells, cell_data=by_block)
    result.write(output, file_format="vtu")
    print(f"Wrote the quantiles of {estimator.getIterationNumber()} runs to {output}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder")
    parser.add_argument("name", help="of the field")
    parser.add_argument("output", nargs="?", default="quantiles.vtu")
    parser.add_argument("--magnitude", action="store_true", help="of a vector field, rather than each component")
    main(**vars(parser.parse_args()))
