"""Drawing figures into files, on two cores. As a script this is the second process, so it imports nothing of ours."""

import io
import pickle
import subprocess
import sys
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, Self

import matplotlib
from matplotlib.figure import Figure

DPI = 200
Files = dict[str, bytes]  # by their suffix


def rendered(figure: Figure, kind: str) -> bytes:
    if layout := figure.get_layout_engine():  # once, as saving a figure that has one draws it twice
        layout.execute(figure)
        figure.set_layout_engine(None)
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=DPI, metadata={"CreationDate": None} if kind == "pdf" else None)
    return buffer.getvalue()


def files_of(figure: Figure) -> Files:
    return {kind: rendered(figure, kind) for kind in ("png", "pdf")}


class Press:
    """Matplotlib holds Python's global lock, so only another process can help. It needs a second to get ready."""

    def __init__(self, helped: bool) -> None:
        self._helper: Any = None
        if helped:
            with suppress(OSError):
                command = [sys.executable, "-P", __file__]
                pipe = subprocess.PIPE
                self._helper = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: Any) -> None:
        if self._helper:
            self._helper.kill()
            self._helper.communicate()

    def files(self, figures: Sequence[Figure]) -> list[Files]:
        """The helper takes figures from the front, and this process takes them from the back."""
        if not self._helper:
            return list(map(files_of, figures))
        style = {key: matplotlib.rcParams[key] for key in matplotlib.rcParams if key != "backend"}
        with ThreadPoolExecutor(1) as messenger:
            asked = [(messenger.submit(self._ask, figure, style), figure) for figure in figures]
            done = []
            for answer, figure in reversed(asked):
                helpers_files = None if answer.cancel() else answer.result()
                done.append(helpers_files or files_of(figure))
        return done[::-1]

    def _ask(self, figure: Figure, style: dict[Any, Any]) -> Files | None:
        """None if the helper fails, which costs only time."""
        with suppress(Exception):
            self._helper.stdin.write(pickle.dumps((figure, style)))
            self._helper.stdin.flush()
            return pickle.load(self._helper.stdout)
        return None


def _help() -> None:
    """Answer until the input ends."""
    answers = sys.stdout.buffer
    sys.stdout = sys.stderr
    files_of(Figure((1, 1)))  # loads all that drawing needs
    while sys.stdin.buffer.peek():  # type: ignore[union-attr]
        figure, style = pickle.load(sys.stdin.buffer)
        with matplotlib.rc_context(style):
            answers.write(pickle.dumps(files_of(figure)))
            answers.flush()


if __name__ == "__main__":
    _help()
