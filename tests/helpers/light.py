"""Running lomar where only the packages of requirements-serving.txt can be imported."""

import os
import sys
from importlib import metadata

from packaging.requirements import Requirement
from support import ROOT


def serving_requirements():
    lines = (ROOT / "requirements-serving.txt").read_text().splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def light_install(folder):
    """The command and the environment of a Python that sees lomar, those packages and what they need, and no other."""
    waiting, linked = [Requirement(line) for line in serving_requirements()], set()
    while waiting:
        package = metadata.distribution(waiting.pop().name)
        if package.name not in linked:
            linked.add(package.name)
            needs = map(Requirement, package.requires or ())
            waiting += [own for own in needs if not own.marker or own.marker.evaluate({"extra": ""})]
            for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
                if not (folder / top).exists():
                    (folder / top).symlink_to(package.locate_file(top))
    return [sys.executable, "-S"], os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT / 'src'}"}
