"""The nightly cycle: export the latest days, refit the model, check it, and have the server take it.

It stops at the first failure. The link then points where it did, and the old model serves on.
"""

import contextlib
import datetime
import itertools
import logging
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from lomar.errors import InputError, LomarError
from lomar.evaluation.comparing import compared
from lomar.machine.files import sync_folder
from lomar.matching import Promise
from lomar.model import Model
from lomar.results.folders import Result
from lomar.runs.refit_days import Log
from lomar.runs.refitting import refit
from lomar.serving.client import Client, ServerError
from lomar.serving.database import held, journal_in
from lomar.serving.export import export
from lomar.serving.journal import SERVED, Journal

EXPORTED_EPISODES = 14  # of each stream; the model remembers the earlier ones
EXPORT_FOLDER = "export"  # within a new model's

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Cycle:
    link: Path  # on which the server was started
    state: Path
    server: Client
    models: Path  # the folder of the new models' folders
    streams: Sequence[str] = ()  # to learn from; by default all
    resets: Sequence[str] = ()  # the streams whose day to end first
    accept: Sequence[str] = ()  # as for a reload
    check: bool = True
    keep_running: bool | None = None  # at those resets; None is as the model was trained

    def run(self) -> Result:
        """Return the run folder of the model that now serves."""
        if not self.link.is_symlink():
            raise InputError(f"{self.link} is not a link. Make one with `ln -s MODEL current`, and serve that.")
        with held(self.link):  # one cycle at a time
            old = Model.load(self.link)
            served, promise = self._served()
            if old.fingerprint() != served:
                raise InputError(f"{self.link} does not point to the model that serves: reload, or point it back.")
            for stream in self.resets:
                self.server.end_day(stream, self.keep_running)
            folder = self._new_folder()
            try:
                result = self._refit(old, promise, folder)
                self._deploy(folder)
            except BaseException:
                if not (folder / "model.ckpt").exists():
                    shutil.rmtree(folder, ignore_errors=True)
                raise
        return result

    def _served(self) -> tuple[str, Promise]:
        """The fingerprint of the server's latest model, and its promise, which flags may have changed."""
        served_id = self.server.ask("/model")["id"]
        with contextlib.closing(Journal(journal_in(self.state), writing=False)) as journal, journal.transaction():
            key = (journal.fact(SERVED) or {}).get("key", "")
            if not key.startswith(served_id):
                raise InputError(f"{self.state} is not the --state of the server at {self.server.url}.")
            model = Model.from_bytes(journal.model_file(key))
            settings = journal.model_settings(key)
        return model.fingerprint(), Promise(**settings["switch"])

    def _shared_newcomers(self, model: Model) -> int:
        """How many items follow the model's in every open stream, at the same positions.

        Only those may join the model, as every stream has all of its items. The others stay with their own streams.
        """
        known = set(model.problem.names)
        with contextlib.closing(Journal(journal_in(self.state), writing=False)) as journal, journal.transaction():
            present = filter(None, map(journal.present_episode, journal.stream_names()))
            added = [[name for name in own.newcomers.names if name not in known] for own in present]
        shared = 0
        for names in zip(*added, strict=False):
            if len(set(names)) > 1:
                break
            shared += 1
        return shared

    def _new_folder(self) -> Path:
        today = datetime.date.today().isoformat()
        names = itertools.chain([today], (f"{today}-{number}" for number in itertools.count(2)))
        folders = (self.models / name for name in names)
        return next(folder for folder in folders if not folder.exists())

    def _refit(self, old: Model, promise: Promise, folder: Path) -> Result:
        export(self.state, folder / EXPORT_FOLDER, self.streams, finished=True, latest=EXPORTED_EPISODES)
        logs = [Log.of(folder / EXPORT_FOLDER)]
        done = refit(old, logs, count=None, new_items=True, most_new=self._shared_newcomers(old))
        result = done.write(folder)
        comparison = compared(old, done.new, done.latest, promise)
        if comparison.is_worse and self.check:
            raise LomarError(f"{comparison} So it stays in {folder}, and the old one serves on.")
        log.info("%s", comparison)
        return result

    def _deploy(self, folder: Path) -> None:
        before = self.link.readlink()
        self._point_to(folder.absolute())
        try:
            self.server.ask("/model/reload", {"accept": list(self.accept)})
            if self._served()[0] != Model.load(folder).fingerprint():
                raise InputError(f"The server did not take the new model, as it was not started on {self.link}.")
        except BaseException:
            self._point_to(before)
            with contextlib.suppress(ServerError):  # in case it took the model, and only its answer was lost
                if self._served()[0] != Model.load(self.link).fingerprint():
                    self.server.ask("/model/reload", {"accept": list(self.accept)})
            raise

    def _point_to(self, target: Path) -> None:
        """In one step, so that a server that starts meanwhile finds a model."""
        draft = self.link.with_name(f".{self.link.name}.draft")
        draft.unlink(missing_ok=True)
        draft.symlink_to(target)
        draft.replace(self.link)
        sync_folder(self.link.parent)
