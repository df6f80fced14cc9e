"""A model as plain data is the same model."""

import io
import json
import os
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from helpers.experts import configured
from support import ROOT, random_instances

from lomar import Matcher
from lomar.errors import InputError
from lomar.experts import BASELINES, Best
from lomar.fitted.files import opened
from lomar.fitted.plain import PlainModel, parts_without_compiled_form
from lomar.model import Model
from lomar.serving.models import load_model

SAMPLES = sorted((ROOT / "tests/formats").glob("[2-9]/*/model.*"))
NAMED = {"item_names": list("abcd"), "capacity": 2}


def conf(group, name):
    return yaml.safe_load((ROOT / f"conf/{group}/{name}.yaml").read_text().replace("${seed}", "3"))


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: "/".join(path.parts[-3:]))
def test_every_format_opens_as_plain_data_with_its_id(path):
    plain, whole = load_model(path), Model.load(path)
    assert isinstance(plain, PlainModel)
    assert plain.fingerprint() == whole.fingerprint() == Model.from_bytes(plain.to_bytes()).fingerprint()
    for name, values in plain.policy.arrays().items():
        assert np.array_equal(values.ravel(), whole.policy.state_dict()[name].numpy().ravel()), name


@pytest.mark.parametrize(
    "name", ["greedy", "skip_greedy", "threshold", "random_threshold", "ranking", "resolve", "best"]
)
def test_with_each_kind_of_expert_and_with_new_items_it_decides_alike(name, trained):
    sample = random_instances(0, **NAMED)
    base = Model.load(trained())
    base.policy.fit(sample)
    if name == "best":
        (expert := Best()).choose({"dual_descent": configured("dual_descent", sample, "none")}, {"dual_descent": 1})
    else:
        expert = configured(name, sample, "none")
    config = base.config | {"expert": conf("expert", name)}
    model = replace(base, config=config, expert=expert, problem=sample.problem.numpy(), baselines={}, plays=None)
    model.save_in(Path())
    plain = Matcher.load(".", new_items=True)
    whole = Matcher(model, model.problem, model.promise, engine="tensor", new_items=True)
    assert isinstance(plain.trained, PlainModel)
    assert plain.owner == whole.owner
    rng = np.random.default_rng(1)
    for matcher in (plain, whole):
        matcher.reset(dict.fromkeys("abcdef", 2))
    for weights in rng.random((14, 6)):
        assert plain.step(weights).item == whole.step(weights).item
        assert plain.expert_move == whole.expert_move
    assert plain.expert_reward > 0


def test_a_class_has_a_record_just_if_it_has_a_compiled_form(trained):
    config = Model.load(trained()).config
    for name in (path.stem for path in (ROOT / "conf/expert").glob("*.yaml")):
        assert bool(parts_without_compiled_form(config | {"expert": conf("expert", name)})) == (name == "osm")
    assert parts_without_compiled_form(config | {"expert": {"_target_": "mine.Greedy"}}) == ["mine.Greedy"]
    assert all(kind().has_compiled_form for kind in BASELINES.values())


def test_numpy_reads_the_plain_file(trained):
    with np.load(trained() / "model.npz") as arrays:
        assert json.loads(arrays["model.json"])["plain_format"] == 1
        assert np.array_equal(arrays["policy.network.0.weight"], Model.load(trained()).policy.network[0].weight.data)


def test_a_plain_file_is_passed_over_once_its_checkpoint_is_replaced(trained):
    shutil.copytree(trained(), "run")
    with opened("run") as file:
        assert file.name == Path("run/model.npz")
    shutil.copy(other := ROOT / "tests/formats/3/run/model.ckpt", "run")
    assert load_model("run").fingerprint() == Model.load(other).fingerprint()


def test_a_damaged_or_later_plain_file_is_refused(trained):
    data = bytearray((trained() / "model.npz").read_bytes())
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile("later.npz", "w") as new:
        new.writestr("model.json", json.dumps(json.loads(old.read("model.json")) | {"plain_format": 2}))
    with pytest.raises(InputError, match=r"format 2.*upgrade"):
        load_model("later.npz")
    data[data.index(b"NUMPY") + 126] ^= 1
    Path("damaged.npz").write_bytes(data)
    with pytest.raises(InputError, match="damaged"):
        load_model("damaged.npz")


def test_no_code_in_a_checkpoint_is_run():
    class Maker:
        def __reduce__(self):
            return os.mkdir, ("made",)

    torch.save({"kind": "model", "format": 5, "config": Maker()}, "model.ckpt")
    with pytest.raises(InputError, match="damaged or of another kind"):
        load_model("model.ckpt")
    assert not Path("made").exists()
