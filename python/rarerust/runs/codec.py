"""Plain data and arrays as bytes: an .npz file, one of whose members is JSON that refers to the others.

Nothing is pickled, and the reader makes no objects but those of the classes that it is given. Those are stored
under words of their own, so the code's names can change and the files still open.
"""

import io
import json
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np


class Stored(NamedTuple):
    """A class, the word for it, and its fields, each as `word` or `word:attribute`. Stored words never change."""

    kind: type
    word: str
    fields: str

    @property
    def attributes(self) -> dict[str, str]:
        """The attribute that each word stands for."""
        return {field.partition(":")[0]: field.rpartition(":")[2] for field in self.fields.split()}

    def state(self, value: object) -> dict[str, Any]:
        """Return an object's fields by their words."""
        return {word: getattr(value, attribute) for word, attribute in self.attributes.items()}


def pack(value: Any, classes: Iterable[Stored]) -> bytes:
    """Return numbers, text, containers, arrays and some classes as bytes. An object that recurs is stored once."""
    packer, file = _Packer(classes), io.BytesIO()
    contents = json.dumps({"root": packer.encode(value), "objects": packer.objects})
    np.savez(file, contents=np.frombuffer(contents.encode(), np.uint8), **packer.arrays)
    return file.getvalue()


def unpack(data: bytes, classes: Iterable[Stored]) -> Any:
    """Undo `pack`."""
    known, objects = {entry.word: entry for entry in classes}, list[Any]()

    def decode(value: Any) -> Any:
        match value:
            case list():
                return [decode(item) for item in value]
            case {"tuple": items}:
                return tuple(map(decode, items))
            case {"dict": items}:
                return {key: decode(item) for key, item in items.items()}
            case {"object": index}:
                return objects[index]
        return value

    with np.load(io.BytesIO(data), allow_pickle=False) as members:
        contents = json.loads(members["contents"].tobytes())
        for word, state in contents["objects"]:
            if word == "array":
                objects.append(members[state])
            else:
                names = known[word].attributes
                objects.append(known[word].kind(**{names[field]: item for field, item in decode(state).items()}))
    return decode(contents["root"])


class _Packer:
    """`objects` lists each after those that it refers to."""

    def __init__(self, classes: Iterable[Stored]) -> None:
        self._classes = {entry.kind: entry for entry in classes}
        self.objects: list[tuple[str, Any]] = []
        self.arrays: dict[str, Any] = {}
        self._indices: dict[int, int] = {}

    def encode(self, value: Any) -> Any:
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, Mapping):
            return {"dict": {key: self.encode(item) for key, item in value.items()}}
        if type(value) is tuple:
            return {"tuple": [self.encode(item) for item in value]}
        if id(value) not in self._indices:
            self.objects.append(self._object(value))
            self._indices[id(value)] = len(self.objects) - 1
        return {"object": self._indices[id(value)]}

    def _object(self, value: Any) -> tuple[str, Any]:
        if isinstance(value, np.ndarray):
            self.arrays[name := str(len(self.arrays))] = value
            return "array", name
        entry = self._classes[type(value)]
        return entry.word, self.encode(entry.state(value))
