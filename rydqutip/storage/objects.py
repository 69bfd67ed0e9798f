"""The netCDF file of one device or one result."""

import io
import json
import zlib
from typing import IO, Any

import h5netcdf
import numpy as np
from numpy.typing import NDArray

from rydqutip.model.frozen import Frozen
from rydqutip.solvers.results import Result
from rydqutip.storage.codec import Encoder, decode
from rydqutip.storage.header import header

ARRAYS = "arrays"
COMPRESSED_FROM = 4096  # bytes


def object_bytes(value: Frozen) -> memoryview:
    """Return the file. It is built in memory, since HDF5 does not survive a failed write."""
    encoder, content = Encoder(), io.BytesIO()
    tree = encoder.encode(value)
    text = json.dumps(tree, allow_nan=False)
    with h5netcdf.File(content, "w") as file:
        file.attrs.update(header(tree["type"]))
        file.attrs.update({"tree": text, "tree_crc32": zlib.crc32(text.encode())})
        # A copy for readers without this package; `read_object` does not look at it.
        for name, figure in value.to_dict().items() if isinstance(value, Result) else ():
            file.create_variable(name, data=np.float64(np.nan if figure is None else figure))
        group = file.create_group(ARRAYS)
        for name, array in encoder.arrays.items():
            _write_array(group, name, array)
    return content.getbuffer()


def read_object(source: IO[bytes]) -> Any:
    """Return the value that `object_bytes` stored."""
    with h5netcdf.File(source, "r") as file:
        text = file.attrs["tree"]
        if zlib.crc32(text.encode()) != file.attrs["tree_crc32"]:
            raise ValueError("its description fails the checksum")
        arrays = {name: variable[...] for name, variable in file[ARRAYS].variables.items()}
        return decode(json.loads(text), arrays)


def _write_array(group: Any, name: str, array: NDArray[Any]) -> None:
    # netCDF has neither complex numbers nor booleans.
    array = np.atleast_1d(array)
    if array.dtype.kind == "c":
        array = np.stack([array.real, array.imag], axis=-1)
    elif array.dtype.kind == "b":
        array = array.view(np.int8)
    dimensions = tuple(f"{name}-axis{axis}" for axis in range(array.ndim))
    for dimension, size in zip(dimensions, array.shape, strict=True):
        group.dimensions[dimension] = size
    options: dict[str, Any] = {"fletcher32": True}
    if array.nbytes >= COMPRESSED_FROM:
        options |= {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    variable = group.create_variable(name, dimensions, array.dtype, **options)
    if array.size:
        variable[...] = array
