"""A rank other than 0, as `lomar.training.ranks` starts it."""

import json
import os
import sys
import threading
import time
from pathlib import Path


def main() -> None:
    job = json.loads(sys.stdin.readline())
    threading.Thread(target=_end_with_rank_zero, daemon=True).start()

    from lomar.errors import LomarError
    from lomar.settings import Settings
    from lomar.training.fitting import Fitting
    from lomar.training.meeting import Meeting
    from lomar.training.ranks import LocalRank

    try:
        fitting = Fitting.of(Settings.of(job["config"]))
        hardware = fitting.hardware
        with Meeting.in_file(job["meeting"], job["rank"], hardware.world_size).group(hardware.accelerator):
            fitting.fit(Path(job["folder"]), LocalRank(job["rank"]), job["resuming"])
    except Exception as error:
        time.sleep(0.5)  # if rank 0 failed first, it reports the cause and ends us meanwhile
        if isinstance(error, LomarError):
            sys.exit(f"Error on rank {job['rank']}: {error}")
        raise


def _end_with_rank_zero() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os._exit(1)


if __name__ == "__main__":
    main()
