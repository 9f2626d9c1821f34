"""Runs pcodec and OpenZL on the arrays in a tree, from memory to memory, and prints a line of JSON for each.

It is a program of its own, since the children of a large process inherit its peak memory.
"""

import json
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import openzl.ext as zl
from pcodec import ChunkConfig, standalone
from scipy.io import netcdf_file

# An array, and its type in a file of weights. NumPy has no bfloat16, and shows it as integers.
Array = tuple[Any, str | None]
SAFETENSORS = {"F64": "f8", "F32": "f4", "F16": "f2", "BF16": "u2", "I64": "i8", "I32": "i4", "I16": "i2"}


def arrays_in(path: Path) -> Iterator[Array]:
    if path.suffix == ".npy":
        yield np.load(path), None
    elif path.suffix == ".safetensors":
        data = path.read_bytes()
        start = 8 + int.from_bytes(data[:8], "little")
        for tensor in json.loads(data[8:start]).values():
            if tensor.get("dtype") in SAFETENSORS:
                first, end = (start + offset for offset in tensor["data_offsets"])
                yield np.frombuffer(data[first:end], SAFETENSORS[tensor["dtype"]]), tensor["dtype"]
    elif path.suffix in (".nc", ".cdf"):
        with netcdf_file(path, mmap=False) as file:
            yield from ((variable.data, None) for variable in file.variables.values())


def pcodec(array: Array) -> tuple[bytes, Callable[[], Any]]:
    packed = standalone.simple_compress(array[0], ChunkConfig())
    return packed, lambda: standalone.simple_decompress(packed)


def openzl(array: Array) -> tuple[bytes, Callable[[], Any]]:
    """For weights, a graph that codes the exponents apart from the rest. Otherwise OpenZL's general one."""
    (values, weights), compressor = array, zl.Compressor()
    if weights in ("BF16", "F32"):
        node = zl.nodes.BFloat16Deconstruct() if weights == "BF16" else zl.nodes.Float32Deconstruct()
        graph = node(compressor, zl.graphs.Store(), zl.graphs.Fse())
    else:
        graph = zl.graphs.Compress()(compressor)
    compressor.select_starting_graph(graph)
    context = zl.CCtx()
    context.ref_compressor(compressor)
    context.set_parameter(zl.CParam.FormatVersion, zl.MAX_FORMAT_VERSION)
    packed = context.compress([zl.Input(zl.Type.Numeric, values.view(f"u{values.itemsize}"))])
    return packed, lambda: zl.DCtx().decompress(packed)[0].content.as_nparray()


def main() -> None:
    found = (array for path in sorted(Path(sys.argv[1]).rglob("*")) for array in arrays_in(path))
    arrays = [
        (values.astype(values.dtype.newbyteorder("=")).ravel(), weights)
        for values, weights in found
        if values.size and values.dtype.kind in "fiu" and values.itemsize > 1
    ]
    peers = {"pcodec": pcodec, "OpenZL": openzl}
    for name, pack in peers.items() if arrays else ():
        size, encode, decode = 0, 0.0, 0.0
        for array in arrays:
            start = time.perf_counter()
            packed, unpack = pack(array)
            middle = time.perf_counter()
            back = unpack()
            size, encode, decode = (
                size + len(packed),
                encode + middle - start,
                decode + time.perf_counter() - middle,
            )
            if back.tobytes() != array[0].tobytes():
                raise SystemExit(f"{name} did not restore an array")
        print(json.dumps([name, size, encode, decode]))


if __name__ == "__main__":
    main()
