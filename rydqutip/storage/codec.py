"""Models and results as a tree of JSON values and a table of arrays, and back."""

import base64
import dataclasses
import hashlib
import json
import math
import re
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rydqutip.errors import InputError
from rydqutip.model.device import Transistor
from rydqutip.model.frozen import Frozen, field_values, same
from rydqutip.records import Estimate
from rydqutip.storage.functions import Tabulator
from rydqutip.storage.stored_types import ADDRESSES, stored_class, stored_name

Arrays = Mapping[str, NDArray[Any]]
# Booleans, integers, real and complex numbers: nothing that could refer to an object.
ARRAY_KINDS = "biufc"


class NewerContentError(Exception):
    """A tree holds a type or a field that this release does not know."""


class Encoder:
    """Turns values into trees, and gathers their arrays, each distinct one once, in ``arrays``."""

    def __init__(self, tabulator: Tabulator | None = None) -> None:
        self.arrays: dict[str, NDArray[Any]] = {}
        self._tabulator = tabulator or Tabulator()
        self._array_names: dict[str, str] = {}
        # By id, since the devices of a sweep share most of their parts.
        self._seen: dict[int, tuple[Frozen, Any]] = {}

    def encode(self, value: Any, where: str = "") -> Any:
        """Return the tree of ``value``, whose dotted name ``where`` also names its arrays."""
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, Estimate):
            mean, error = self.encode(float(value)), self.encode(value.error)
            return {"type": "estimate", "value": mean, "error": error}
        if isinstance(value, float) and not math.isfinite(value):
            return {"type": "float", "value": str(value)}
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, complex):
            real, imag = self.encode(value.real), self.encode(value.imag)
            return {"type": "complex", "real": real, "imag": imag}
        if isinstance(value, tuple | list):
            items = [self.encode(item, _join(where, i)) for i, item in enumerate(value)]
            return items if isinstance(value, tuple) else {"type": "list", "items": items}
        if isinstance(value, Mapping):
            pairs = [[self.encode(k), self.encode(v, _join(where, k))] for k, v in value.items()]
            return {"type": "mapping", "items": pairs}
        if isinstance(value, np.ndarray) and value.dtype.kind in ARRAY_KINDS:
            return self._array(value, where)
        if stored_name(value) is None:
            raise InputError(
                f"{where or 'the object'} must be made of the package's own classes and numbers "
                f"to be stored, but is a {type(value).__name__}"
            )
        if id(value) not in self._seen:
            plain = self._tabulator(value) if isinstance(value, Transistor) else value
            fields = {k: self.encode(v, _join(where, k)) for k, v in self._fields(plain).items()}
            self._seen[id(value)] = value, {"type": stored_name(value), "fields": fields}
        return self._seen[id(value)][1]

    def _fields(self, value: Frozen) -> dict[str, Any]:
        return field_values(value)

    def _array(self, array: NDArray[Any], where: str) -> Any:
        array = array.astype(array.dtype.newbyteorder("<"), order="C", copy=False)
        content = hashlib.sha256(f"{array.dtype.name}{array.shape}".encode())
        content.update(array.reshape(-1).view(np.uint8).data)
        if (key := content.hexdigest()) not in self._array_names:
            self._array_names[key] = self._array_name(key, where)
            self.arrays[self._array_names[key]] = array
        name = self._array_names[key]
        return {"type": "array", "name": name, "dtype": array.dtype.name, "shape": [*array.shape]}

    def _array_name(self, key: str, where: str) -> str:
        name = re.sub(r"[^A-Za-z0-9_.]", "_", where)[:200] or "array"
        return f"{name}_{key[:16]}" if name in self.arrays else name


class Fingerprinter(Encoder):
    """Gives equal values equal digests, also after a later release has added optional fields."""

    def digest(self, value: Any) -> str:
        """Return the SHA-256 of ``value``."""
        text = json.dumps(self.encode(value), sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()

    def _fields(self, value: Frozen) -> dict[str, Any]:
        defaults = {field.name: field.default for field in dataclasses.fields(value)}
        return {k: v for k, v in field_values(value).items() if not same(v, defaults[k])}

    def _array_name(self, key: str, where: str) -> str:
        return key


def decode(tree: Any, arrays: Arrays) -> Any:
    """Return the value of a tree. Objects go through their constructors, and so are checked."""
    if isinstance(tree, list):
        return tuple(decode(item, arrays) for item in tree)
    if not isinstance(tree, dict):
        return tree
    match tree["type"]:
        case "float":
            return float(tree["value"])
        case "complex":
            return complex(*decode([tree["real"], tree["imag"]], arrays))
        case "estimate":
            return Estimate(*decode([tree["value"], tree["error"]], arrays))
        case "list":
            return list(decode(tree["items"], arrays))
        case "mapping":
            return dict(decode(tree["items"], arrays))
        case "array":
            dtype = np.dtype(tree["dtype"]).newbyteorder("<")
            if dtype.kind not in ARRAY_KINDS:
                raise NewerContentError(f"an array of {dtype}")
            raw = np.ascontiguousarray(arrays[tree["name"]]).reshape(-1)
            return raw.view(dtype).reshape(tree["shape"])
        case name if name not in ADDRESSES:
            raise NewerContentError(f"the type {name!r}")
    cls = stored_class(tree["type"])
    for name in tree["fields"].keys() - {field.name for field in dataclasses.fields(cls)}:
        raise NewerContentError(f"the field {name!r} of {tree['type']!r}")
    return cls(**{name: decode(field, arrays) for name, field in tree["fields"].items()})


def arrays_as_text(arrays: Arrays) -> dict[str, str]:
    """Return each array's bytes, compressed, in Base64."""
    return {k: base64.b64encode(zlib.compress(v.tobytes(), 1)).decode() for k, v in arrays.items()}


def arrays_from_text(texts: Mapping[str, str]) -> Arrays:
    """Undo `arrays_as_text`, as far as bytes: `decode` gives them their type and shape."""
    return {
        name: np.frombuffer(zlib.decompress(base64.b64decode(text)), np.uint8)
        for name, text in texts.items()
    }


def _join(where: str, name: Any) -> str:
    return f"{where}.{name}" if where else str(name)
