"""Quantiles at each time step and place of a NetCDF ensemble that does not fit in memory.

Usage: python netcdf_ensemble.py ensemble.nc variable [quantiles.nc]
"""

import sys
from pathlib import Path

import xarray as xr
from dask.distributed import Client

import otrmquantile as otq

# Edit from here...
LEVELS = [0.05, 0.5, 0.95]
MEMBER = "member"  # the dimension of the runs, which must be in random order
# A worker needs about 1 kB for each cell of a chunk, besides the chunk itself.
CHUNKS = {MEMBER: 50, "time": 1}


def cluster():
    """On a real cluster, return Client(address)."""
    return Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)


# ...to here.


def main(path, variable, output="quantiles.nc"):
    if Path(output).resolve() == Path(path).resolve():
        sys.exit("The quantiles would overwrite the ensemble: give two different files.")
    try:
        # For one file per run: xr.open_mfdataset(paths, combine="nested", concat_dim=MEMBER).
        ensemble = xr.open_dataset(path, engine="netcdf4", chunks=CHUNKS)
    except OSError as error:
        sys.exit(f"{path} cannot be read as a NetCDF file: {error}")
    with ensemble:
        if variable not in ensemble or MEMBER not in ensemble[variable].dims:
            sys.exit(f"{path} has no variable {variable!r} with a dimension {MEMBER!r}:\n{ensemble.data_vars}")
        # Fill values, such as those of a land mask, are read as NaN and left out.
        quantiles = otq.dask.quantile(ensemble[variable], LEVELS, dim=MEMBER, nanPolicy="omit")
        with cluster():
            quantiles.to_netcdf(output)
        print(f"Wrote the quantiles of {ensemble.sizes[MEMBER]} runs to {output}.")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (3, 4) else sys.exit(__doc__)
