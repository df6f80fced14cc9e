"""The two files of a model. Both hold the same content, except that only the checkpoint remembers days for a refit.

`model.ckpt` is a file of `torch.save`. `model.npz` is a zip archive of named arrays as `numpy.load` reads them, and of
`model.json`.
"""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from lomar.errors import InputError
from lomar.fitted.checkpoint import unpickled
from lomar.machine.files import check_format

CHECKPOINT = "model.ckpt"
PLAIN = "model.npz"
DESCRIPTION = "model.json"
PLAIN_FORMAT = 1  # of the archive. Its content has the format below
# Format 5 reads no hints. Format 4 also remembers no days, and has no record of the form of its times. Format 3 also
# has no usual stay, and always fades. Format 2 also has no usual day and plays no rule; format 1 has no clock,
# baselines or `seen` either.
FORMAT = 6
Content = dict[str, Any]


class ModelFile:
    """Either file, open. Its arrays are read only when they are asked for."""

    def __init__(self, file: IO[bytes], name: str | Path) -> None:
        self.name = name
        with as_damage(name, "model"):
            self._archive = intact_archive(file)
            self._is_plain = DESCRIPTION in self._archive.namelist()
            stored = json.loads(self._archive.read(DESCRIPTION)) if self._is_plain else unpickled(self._archive)
        check_kind(stored, name, "model", FORMAT)
        if self._is_plain:
            check_format(f"model={name}", stored.get("plain_format"), PLAIN_FORMAT)
        self.description: Content = stored

    def content(self) -> Content:
        """With NumPy's arrays, and without the remembered days."""
        with as_damage(self.name, "model"):
            return with_arrays(self.description, lambda _, stored: self._array(stored)) | {"days": None}

    def _array(self, stored: Any) -> np.ndarray:
        if not self._is_plain:
            return stored.read(self._archive)
        with self._archive.open(stored) as file:
            return np.lib.format.read_array(file, allow_pickle=False)


@contextmanager
def opened(path: str | Path) -> Iterator[ModelFile]:
    """Given a run folder, it opens the plain file, unless the checkpoint beside that is another model's."""
    path = Path(path)
    if path.is_dir():
        path /= PLAIN if _is_current(path) else CHECKPOINT
    try:
        file = path.open("rb")
    except OSError as error:
        raise unreadable(path, "model", error) from error
    with file:
        yield ModelFile(file, path)


def is_plain(data: bytes) -> bool:
    with suppress(Exception), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return DESCRIPTION in archive.namelist()
    return False


def plain_bytes(content: Content, checkpoint: bytes | None = None) -> bytes:
    """The plain file for a `content` with NumPy's arrays. `checkpoint` is the file that will lie beside it."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:

        def write(name: str, values: np.ndarray) -> str:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
                np.lib.format.write_array(file, values, allow_pickle=False)
            return f"{name}.npy"

        own = {"plain_format": PLAIN_FORMAT, "checkpoint": checkpoint and _digest(io.BytesIO(checkpoint)), "days": None}
        archive.writestr(zipfile.ZipInfo(DESCRIPTION), json.dumps(with_arrays(content, write) | own))
    return buffer.getvalue()


def with_arrays(content: Content, convert: Callable[[str, Any], Any]) -> Content:
    """With each array of the expert, the policy and the baselines converted. `convert` is also given a name for it."""

    def converted(part: str, arrays: Mapping[str, Any]) -> dict[str, Any]:
        return {name: convert(f"{part}.{name}", values) for name, values in arrays.items()}

    return content | {
        "expert": converted("expert", content["expert"]),
        "state_dict": converted("policy", content["state_dict"]),
        "baselines": {name: converted(f"baselines.{name}", own) for name, own in content.get("baselines", {}).items()},
    }


def intact_archive(file: IO[bytes]) -> zipfile.ZipFile:
    archive = zipfile.ZipFile(file)
    if archive.testzip() is not None:
        raise zipfile.BadZipFile("wrong checksum")
    return archive


@contextmanager
def as_damage(name: str | Path, kind: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # damage shows up as almost any exception
        raise InputError(f"{kind}={name} is damaged or of another kind: {_expected(kind)}.") from error


def check_kind(content: Any, name: str | Path, kind: str, newest_format: int) -> None:
    if not isinstance(content, dict) or content.get("kind") != kind:
        raise InputError(f"{kind}={name} is another kind of file: {_expected(kind)}.")
    check_format(f"{kind}={name}", content.get("format"), newest_format)


def unreadable(path: Path, kind: str, error: OSError) -> InputError:
    return InputError(f"{kind}={path} cannot be read ({error.strerror}): {_expected(kind)}.")


def _expected(kind: str) -> str:
    return f"expected a {kind} file that lomar train wrote"


def _is_current(folder: Path) -> bool:
    """Whether the folder's plain file is there alone, or was made from the checkpoint that is there now."""
    if not (folder / CHECKPOINT).exists():
        return (folder / PLAIN).exists()
    with suppress(OSError, ValueError, KeyError, zipfile.BadZipFile), zipfile.ZipFile(folder / PLAIN) as archive:
        return bool(json.loads(archive.read(DESCRIPTION))["checkpoint"] == _digest(folder / CHECKPOINT))
    return False


def _digest(checkpoint: Path | IO[bytes]) -> str:
    """Of the checksums that its archive lists, so that the rest need not be read."""
    with zipfile.ZipFile(checkpoint) as archive:
        return hashlib.sha256(repr([(own.filename, own.CRC) for own in archive.infolist()]).encode()).hexdigest()
