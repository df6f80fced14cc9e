"""lomar: one command for all the others. Only the one that is asked for is imported."""

import argparse
import importlib
import sys
from collections.abc import Mapping
from functools import partial
from importlib.metadata import version

from lomar.errors import HOW_TO_INSTALL

NOT_FOR_SERVING = (
    "hydra",
    "jinja2",
    "matplotlib",
    "omegaconf",
    "psutil",
    "pytorch_lightning",
    "rich",
    "scipy",
    "torch",
)

# By the words that follow `lomar`: the module in `lomar.cli`, and what it does.
COMMANDS = {
    "train": ("train", "train a guarded policy, test it, and write a run folder"),
    "evaluate": ("evaluate", "test a model, or just an expert"),
    "refit": ("refit", "fit a model's prices, statistics and clock to a log's latest days"),
    "cycle": ("cycle", "export, refit, check and reload: what a server needs each night"),
    "inspect": ("inspect", "show how a log is read, and anything doubtful in it"),
    "match": ("match", "decide the arrivals in a table, or JSON lines"),
    "serve": ("serve", "decide arrivals over HTTP"),
    "compile": ("compile", "compile what serving a model needs, ahead of time"),
    "stress": ("stress", "search for the inputs on which a model does worst"),
    "report": ("report", "write tables and figures for run folders"),
    "journal export": ("export", "write the arrivals that were served as a log"),
    "journal backup": ("backup", "copy a journal, even while it is in use"),
    "journal prune": ("prune", "delete the arrivals of earlier days, and keep their totals"),
}


def main() -> None:
    given = sys.argv[1:]
    for name, (module, _) in COMMANDS.items():
        words = name.split()
        if given[: len(words)] == words:
            sys.argv[:] = [f"lomar {name}", *given[len(words) :]]
            _run(module)
            return
    group = {name: own for name, own in COMMANDS.items() if name.split()[:1] == given[:1]}
    parser = _parser(group or COMMANDS)
    parser.parse_known_args(given)  # ends here for --help and --version
    asked = " ".join(given[: 1 + bool(group)])
    cause = f"{asked!r} is not a command" if asked else "a command is needed"
    parser.error(f"{cause}: expected one of {', '.join(group or COMMANDS)}")


def _run(module: str) -> None:
    try:
        importlib.import_module(f"lomar.cli.{module}").main()
    except ModuleNotFoundError as error:
        if error.name not in NOT_FOR_SERVING:
            raise
        sys.exit(f"Error: This command needs {error.name}, which is missing here. {HOW_TO_INSTALL}.")


train = partial(_run, "train")
evaluate = partial(_run, "evaluate")
stress = partial(_run, "stress")
report = partial(_run, "report")


def _parser(commands: Mapping[str, tuple[str, str]]) -> argparse.ArgumentParser:
    rows = "".join(f"\n  {name:16}{does}" for name, (_, does) in commands.items())
    parser = argparse.ArgumentParser(
        "lomar",
        usage="lomar COMMAND ...",
        description=f"Online matching that learns, and cannot fall far behind a classical rule.\n\ncommands:{rows}",
        epilog="`lomar COMMAND --help` explains a command.",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"lomar {version('lomar')}")
    return parser
