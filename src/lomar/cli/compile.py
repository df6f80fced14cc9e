"""lomar compile: filling the cache of machine code ahead of time."""

import argparse

from lomar.cli.shell import command
from lomar.errors import LomarError


def main() -> None:
    parser = argparse.ArgumentParser(
        description="Compile what serving a model needs, as when an image is built. A server then starts at once, "
        "even if it cannot write to the cache.",
        epilog="The cache is in the folder that NUMBA_CACHE_DIR names, or else in the user's cache folder. It "
        "serves every model of the same kind: with durations, with bundles, or with neither. It is for one version of "
        "lomar, Python, NumPy and Numba, and for one kind of processor.",
    )
    parser.add_argument("model", metavar="MODEL", help="a run folder, or a model file")
    given = parser.parse_args()
    with command():
        from lomar.machine import cache
        from lomar.serving import Matcher

        matcher = Matcher.load(given.model)
        if matcher.engine == "tensor":  # it loads its few kernels only when an arrival comes
            matcher.step({})
        if cache.unsaved:
            raise LomarError(f"{cache.unsaved[0]} Set NUMBA_CACHE_DIR to a folder that can be written.")
        print(f"Compiled code: {cache.cache_folder()}")
