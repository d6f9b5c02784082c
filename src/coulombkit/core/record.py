"""Frozen records, and their translation to and from trees of plain data."""

import dataclasses
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np


def bulky(**options: Any) -> Any:
    """A dataclass field that is saved with its record but neither printed nor in the JSON."""
    return dataclasses.field(repr=False, metadata={"bulky": True}, **options)


class Record:
    """Base of the frozen dataclasses that results are made of.

    Fields hold None, bools, numbers, strings, arrays, records, and tuples, lists or string-keyed
    dicts of those. Saved files name the class and its fields, so neither may be renamed, and a
    field added later needs a default.
    """

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]
    _classes: ClassVar[dict[str, type["Record"]]] = {}

    def __init_subclass__(cls) -> None:
        known = Record._classes.setdefault(cls.__name__, cls)
        if known.__module__ != cls.__module__:
            raise TypeError(f"Two records are named {cls.__name__}.")


class UnknownRecordError(LookupError):
    """A stored record has a name, or a field, that this release does not know."""


def to_json(value: Any) -> Any:
    """What `--json` prints: no bulky fields, lists for arrays, null for what is not finite."""
    if isinstance(value, Record):
        shown = (field.name for field in dataclasses.fields(value) if "bulky" not in field.metadata)
        return {name: to_json(getattr(value, name)) for name in shown}
    if isinstance(value, np.ndarray | np.generic):
        return to_json(value.tolist())
    if isinstance(value, Mapping):
        return {key: to_json(item) for key, item in value.items()}
    if isinstance(value, tuple | list):
        return [to_json(item) for item in value]
    return None if isinstance(value, float) and not np.isfinite(value) else value


def pack(value: Any, arrays: list[np.ndarray]) -> Any:
    """A JSON tree that holds all of `value`, except its arrays, which join `arrays`."""
    if isinstance(value, Record):
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"record": type(value).__name__, "fields": pack(fields, arrays)["dict"]}
    if isinstance(value, np.ndarray):
        if value.dtype.kind == "U":
            return {"strings": value.tolist(), "width": value.itemsize // 4}
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, np.generic):
        return pack(value.item(), arrays)
    if isinstance(value, Mapping):
        if not all(isinstance(key, str) for key in value):
            raise TypeError("Only dicts with string keys can be stored.")
        return {"dict": {key: pack(item, arrays) for key, item in value.items()}}
    if isinstance(value, tuple):
        return {"tuple": [pack(item, arrays) for item in value]}
    if isinstance(value, list):
        return [pack(item, arrays) for item in value]
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    return value


def unpack(tree: Any, arrays: list[np.ndarray]) -> Any:
    """The inverse of `pack`. The modules of the records in `tree` must have been imported."""
    match tree:
        case {"record": name, "fields": fields}:
            kind = Record._classes.get(name)
            if kind is None or not fields.keys() <= {f.name for f in dataclasses.fields(kind)}:
                raise UnknownRecordError(name)
            return kind(**unpack({"dict": fields}, arrays))
        case {"strings": strings, "width": width}:
            return np.array(strings, dtype=f"U{width}")
        case {"array": index}:
            return arrays[index]
        case {"dict": items}:
            return {key: unpack(item, arrays) for key, item in items.items()}
        case {"tuple": items}:
            return tuple(unpack(items, arrays))
        case {"float": text}:
            return float(text)
        case list():
            return [unpack(item, arrays) for item in tree]
    return tree
