"""Public files: read from the data folder, or downloaded there once."""

import logging
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import platformdirs
import pooch
from filelock import FileLock

from lomar.errors import InputError, LomarError
from lomar.machine.files import replace_durably

COMMIT = "c8dd6c4d60b69a2f64627c5811864e83ebdb1f6e"
GITHUB = "https://raw.githubusercontent.com"
BASE_URL = f"{GITHUB}/lyeskhalil/CORL/{COMMIT}/data"
MOST_NAMED = 4  # missing files, in a message


def checksums(prefix: str) -> dict[str, str]:
    """Of the known files whose path begins so."""
    lines = map(str.split, Path(__file__).with_name("checksums.txt").read_text().splitlines())
    return {name: checksum for checksum, name in lines if name.startswith(prefix)}


@dataclass(frozen=True)
class Source:
    checksums: Mapping[str, str]  # SHA-256 by path within the data folder
    terms: str
    url: str = BASE_URL
    remote: Callable[[PurePosixPath], str] = str  # a file's path below `url`; a mirror has it as the data folder does

    def fetch(self, data_dir: str | Path | None = None) -> list[Path]:
        """The files, checked. Jobs may share a folder; one that has every file may be read-only."""
        folder = Path(data_dir or os.environ.get("LOMAR_DATA_DIR") or platformdirs.user_cache_dir("lomar"))
        folder = folder.expanduser()
        paths = [folder / name for name in self.checksums]
        if not all(path.exists() for path in paths):
            self._download(folder)
        for path, checksum in zip(paths, self.checksums.values(), strict=True):
            if not path.is_file() or pooch.file_hash(str(path)) != checksum:
                raise InputError(f"{path} is damaged: its SHA-256 is not {checksum}. Delete it to download it anew.")
        return paths

    def _download(self, folder: Path) -> None:
        pooch.get_logger().setLevel(logging.WARNING)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            with FileLock(folder / ".download.lock"):
                if missing := self._missing(folder):
                    print(f"Downloading to {folder}. {self.terms}", file=sys.stderr)
                for name in missing:
                    self._retrieve(name, folder / name)
        except (OSError, ValueError) as error:
            cause = "the reply has the wrong checksum" if "SHA256" in str(error) else type(error).__name__
            missing = self._missing(folder)
            named = ", ".join(f"{name} from {self._address(name)}" for name in missing[:MOST_NAMED])
            more = f", and {len(missing) - MOST_NAMED} more like them," * (len(missing) > MOST_NAMED)
            raise LomarError(
                f"Cannot download to {folder} ({cause}). Put {named}{more} in that folder, or set data_dir to a "
                "folder that has them."
            ) from error

    def _retrieve(self, name: str, path: Path) -> None:
        """Only its owner may read a file that Pooch makes, so it is copied to one that follows the umask."""
        path.parent.mkdir(parents=True, exist_ok=True)
        downloader = pooch.HTTPDownloader(progressbar=True, timeout=20)
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=".draft") as drafts:
            private = pooch.retrieve(self._address(name), self.checksums[name], "private", drafts, None, downloader)
            replace_durably(shutil.copyfile(private, Path(drafts, "shared")), path)

    def _address(self, name: str) -> str:
        mirror = os.environ.get("LOMAR_DATA_URL")
        return f"{mirror.rstrip('/')}/{name}" if mirror else f"{self.url}/{self.remote(PurePosixPath(name))}"

    def _missing(self, folder: Path) -> list[str]:
        return [name for name in self.checksums if not (folder / name).exists()]
