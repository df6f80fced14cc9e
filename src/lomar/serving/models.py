"""Opening a model to serve, and beginning its episodes. This is the only way from serving to PyTorch."""

import importlib
import io
from pathlib import Path
from types import ModuleType

from lomar.engines.compiled.episode import CompiledEpisode
from lomar.engines.episode import Episode
from lomar.errors import HOW_TO_INSTALL, InputError
from lomar.fitted.base import BaseModel, fitting_its_classes
from lomar.fitted.files import ModelFile, opened
from lomar.fitted.plain import PlainModel, parts_without_compiled_form
from lomar.matching import Problem, Promise
from lomar.matching.players import Player
from lomar.rules.preference import FittedPreference

AnyModel = BaseModel[Player, Player]
TENSOR_ENGINE = "The tensor engine"


def load_model(path: str | Path) -> AnyModel:
    """From a run folder or either of its model files; as plain data if it has a compiled form."""
    with opened(path) as file:
        if not (lacking := _lacking(file)):
            return PlainModel.of(file)
    return with_pytorch(lacking).Model.load(path)


def stored_model(data: bytes) -> AnyModel:
    """Likewise from the bytes that a journal keeps."""
    file = ModelFile(io.BytesIO(data), "(stored)")
    lacking = _lacking(file)
    return with_pytorch(lacking).Model.from_bytes(data) if lacking else PlainModel.of(file)


def for_engine(model: AnyModel, engine: str) -> AnyModel:
    """In a form that the engine can play."""
    return model if engine == "compiled" else with_pytorch(TENSOR_ENGINE).with_modules(model)


def new_episode(
    engine: str, problem: Problem, promise: Promise, policy: Player | None, expert: Player | None
) -> Episode:
    """Without a `policy` every step must give the advice, and without an `expert` its move."""
    if engine != "compiled":
        return with_pytorch(TENSOR_ENGINE).TensorEpisode(problem, promise, policy, expert)
    if expert is None or expert.has_compiled_form:
        return CompiledEpisode(problem, promise, policy, expert)
    return with_pytorch(expert.class_name).HostingEpisode(problem, promise, policy, expert)


def preference_for(engine: str) -> Player:
    """The user's own rule, in a form that the engine can play."""
    return FittedPreference() if engine == "compiled" else with_pytorch(TENSOR_ENGINE).Preference()


def with_pytorch(user: str) -> ModuleType:
    """`lomar.tensor_serving`, for a `user` that cannot do without it."""
    try:
        return importlib.import_module("lomar.tensor_serving")
    except ModuleNotFoundError as error:
        raise InputError(f"{user} needs PyTorch, and {error.name} is missing here. {HOW_TO_INSTALL}.") from error


def _lacking(file: ModelFile) -> str:
    """The subject of a message, if a part of the model has no compiled form; else empty."""
    with fitting_its_classes(file.name):
        parts = parts_without_compiled_form(file.description["config"])
    return f"There is no compiled form of {' or '.join(parts)}, so model={file.name}" if parts else ""
