"""Reading a file of `torch.save` without PyTorch.

It is a zip archive of one pickle, and of the bytes of each tensor. Only plain containers are built from the pickle, so
no code in the file is run.
"""

import collections
import pickle
import zipfile
from typing import Any, NamedTuple

import numpy as np

NUMBERS = {
    "DoubleStorage": "<f8",
    "FloatStorage": "<f4",
    "LongStorage": "<i8",
    "IntStorage": "<i4",
    "BoolStorage": "?",
}


class StoredTensor(NamedTuple):
    """Where a tensor lies in the archive. All but the last two count numbers, not bytes."""

    offset: int
    shape: tuple[int, ...]
    strides: tuple[int, ...]
    member: str
    storage: str  # a key of `NUMBERS`, unless the tensor is a plugin's

    def read(self, archive: zipfile.ZipFile) -> np.ndarray:
        kind = np.dtype(NUMBERS[self.storage])
        if 0 in self.shape:
            return np.zeros(self.shape, kind)
        strides = [stride * kind.itemsize for stride in self.strides]
        return np.ndarray(self.shape, kind, bytearray(archive.read(self.member)), self.offset * kind.itemsize, strides)


def unpickled(archive: zipfile.ZipFile) -> Any:
    """The content, with a `StoredTensor` in the place of each tensor."""
    (name,) = (name for name in archive.namelist() if name.endswith("/data.pkl"))
    with archive.open(name) as file:
        reader = _Reader(file)
        reader.folder = name.removesuffix(".pkl")
        return reader.load()


class _Reader(pickle.Unpickler):
    folder: str  # of the tensors' bytes

    def find_class(self, module: str, name: str) -> Any:
        if (module, name) == ("collections", "OrderedDict"):
            return collections.OrderedDict
        if (module, name) == ("torch._utils", "_rebuild_tensor_v2"):
            return _tensor
        if module == "torch" and name.endswith("Storage"):
            return name
        if module.partition(".")[0] == "torch":  # such as a plugin's sparse tensor
            return lambda *_: None
        raise pickle.UnpicklingError(f"{module}.{name} is no plain value")

    def persistent_load(self, reference: Any) -> tuple[str, str]:
        _, storage, key, *_ = reference
        return f"{self.folder}/{key}", storage


def _tensor(place: tuple[str, str], offset: int, shape: Any, strides: Any, *_: Any) -> StoredTensor:
    return StoredTensor(offset, tuple(shape), tuple(strides), *place)
