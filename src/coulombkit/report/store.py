"""Saving results, and reading them back whole."""

import json
import os
from collections.abc import Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from coulombkit.core import archive
from coulombkit.core.errors import InputError
from coulombkit.core.record import pack, unpack
from coulombkit.core.result import Result
from coulombkit.report.lines import csv_lines

_SOLVERS = ("lattice", "greens", "paths")


def save(results: Result | Sequence[Result], path: str | os.PathLike[str]) -> None:
    """Write one result or several: HDF5, unless the name ends in .json, .jsonl or .csv.

    `load` reads HDF5 and JSON back whole. CSV has only the main numbers.
    """
    results = [results] if isinstance(results, Result) else list(results)
    suffix = Path(path).suffix.lower()
    try:
        if suffix == ".csv":
            _write_lines(path, [csv_lines(each, each is results[0]) for each in results])
        elif suffix in (".json", ".jsonl"):
            _write_lines(path, [_whole_json(each) for each in results])
        else:
            archive.write_archive(path, "result", results)
    except OSError as error:
        raise InputError(f"{path}: cannot write the result: {error.strerror}.") from None


def load(path: str | os.PathLike[str]) -> Any:
    """The result that `--output` or `save` wrote, or a list if the file holds several."""
    for solver in _SOLVERS:
        import_module(f"coulombkit.{solver}.result")
    if Path(path).suffix.lower() == ".csv":
        raise InputError(f"{path}: CSV holds no whole result. Save as .h5 or .json to load it.")
    with archive.reading(path, "result"), open(path, "rb") as file:
        if file.peek(1)[:1] == b"{":
            results = [_from_json(json.loads(line), path) for line in file if line.strip()]
        else:
            results = archive.read_archive(path, "result")
    return results[0] if len(results) == 1 else results


def _write_lines(path: str | os.PathLike[str], lines: list[str]) -> None:
    archive.write_atomically(path, "".join(f"{line}\n" for line in lines).encode())


def _whole_json(result: Result) -> str:
    """The `--json` object, with all that `load` needs under the key "stored"."""
    arrays: list[np.ndarray] = []
    tree = pack(result, arrays)
    flat = [
        {
            "dtype": array.dtype.name,
            "shape": array.shape,
            "data": pack(array.ravel().view(array.real.dtype).tolist(), []),
        }
        for array in arrays
    ]
    return json.dumps(result.to_dict() | {"stored": {"tree": tree, "arrays": flat}})


def _from_json(line: dict[str, Any], path: str | os.PathLike[str]) -> Result:
    archive.check_version(path, line["format_version"])
    if "stored" not in line:
        raise InputError(f"{path}: --json prints only a summary. Use --output to save a result.")
    arrays = []
    for flat in line["stored"]["arrays"]:
        real = np.empty(0, flat["dtype"]).real.dtype
        data = np.array(unpack(flat["data"], []), real)
        arrays.append(data.view(flat["dtype"]).reshape(flat["shape"]))
    return unpack(line["stored"]["tree"], arrays)
