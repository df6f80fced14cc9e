"""Telling one version of the compiled code from another. Numba looks only at a kernel's own file, not its helpers'."""

import hashlib
import sys
from collections.abc import Iterable
from pathlib import Path

import llvmlite
import numba
import numpy as np

PACKAGE = Path(__file__).parents[1]
# The engines, and every layer that they may import. A kernel elsewhere may use only these, and its own file.
LAYERS = (
    *("engines", "objectives", "policies", "experts", "advisers", "rules", "prices", "modes", "settings"),
    *("matching", "machine", "text", "timing", "errors"),
)


def version_of_kernels(package: Path = PACKAGE) -> str:
    """A name that changes with any source file that can reach compiled code, and with the tools that compile it."""
    tools = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__, np.__version__
    return digest([repr(tools).encode(), *(path.read_bytes() for path in _files(package))])


def digest(parts: Iterable[bytes]) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def _files(package: Path) -> list[Path]:
    """A layer is a folder or a single file."""
    patterns = (pattern for layer in LAYERS for pattern in (f"{layer}/**/*.py", f"{layer}.py"))
    return sorted(path for pattern in patterns for path in package.glob(pattern) if path.is_file())
