"""Every stage works from the declarations of the fields."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import ROOT

from lomar.data.tables.layout import NAMED_ROLES, ROLES
from lomar.matching import Edges, Problem
from lomar.matching.fields import OF_ITEMS, OPTIONAL

EACH_FIELD = pytest.mark.parametrize("field", OPTIONAL.values(), ids=OPTIONAL)
# The steps of docs/code.md, for a field of an edge and one of an arrival: a file, a place in it, and what goes there.
RECIPE = [
    ("src/lomar/matching/fields.py", "\nFIELDS = (", '\nFIELDS = (Field("tip", "edge", "A tip", default=0.0), '),
    ("src/lomar/matching/fields.py", "\nFIELDS = (", '\nFIELDS = (Field("rank", "arrival", "A rank", 1.0, 1.0, 9.0), '),
    ("src/lomar/matching/edges.py", "\n\n    @classmethod", "\n    tip: np.ndarray = ABSENT\n\n    @classmethod"),
    ("src/lomar/matching/edges.py", "\n\n    @classmethod", "\n    rank: np.ndarray = ABSENT\n\n    @classmethod"),
    ("conf/dataset/table.yaml", "\ncolumns:", "\ncolumns:\n  tip: null\n  rank: null"),
]


def marked(field):
    """Three episodes in which the field repeats each edge's weight, or each arrival's progress."""
    rng = np.random.default_rng(0)
    edges = Edges.from_dense(rng.random((3, 5, 4)) * (rng.random((3, 5, 4)) < 0.6), rng.random((3, 5)))
    return edges._replace(**{field.name: mark_of(edges, field)})


def mark_of(edges, field):
    return edges.weight if field.owner == "edge" else edges.progress


def test_every_field_has_its_array_and_its_setting():
    assert set(Edges._field_defaults) == set(OPTIONAL)
    assert tuple(Problem.of(2, d_min=1).fields) == OF_ITEMS
    assert set(yaml.safe_load((ROOT / "conf/dataset/table.yaml").read_text())["columns"]) == {*ROLES, *NAMED_ROLES}


@EACH_FIELD
@pytest.mark.parametrize(
    "change",
    [
        lambda edges: edges.episodes([1, 2]),
        lambda edges: edges.episodes([2, 0]),
        lambda edges: edges.arrivals(np.array([7, 1, 1]), [3]),
        lambda edges: edges.renumbered(np.array([2, 0, 3, 1])),
        lambda edges: edges.only(edges.weight > 0.5),
        lambda edges: Edges.joined([edges.episodes([2]), edges]),
    ],
)
def test_a_field_stays_with_its_owner(field, change):
    changed = change(marked(field))
    assert list(changed.fields) == [field]
    assert changed.fields[field].tolist() == mark_of(changed, field).tolist()


@EACH_FIELD
def test_episodes_without_a_field_get_its_default_when_they_are_joined(field):
    edges = marked(field)
    values = edges.fields[field].tolist()
    joined = Edges.joined([edges.without(field), edges])
    np.testing.assert_array_equal(joined.fields[field], [field.default] * len(values) + values)


@pytest.mark.slow
def test_a_new_field_needs_only_the_documented_steps(tmp_path):
    for folder in ("src", "conf"):
        shutil.copytree(ROOT / folder, folder, ignore=shutil.ignore_patterns("__pycache__"))
    for name, old, new in RECIPE:
        text = Path(name).read_text()
        assert old in text
        Path(name).write_text(text.replace(old, new, 1))
    variables = {"PYTHONPATH": str(tmp_path / "src"), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", ROOT / "tests/data/with_new_fields.py"]
    done = subprocess.run(command, env=os.environ | variables, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout
