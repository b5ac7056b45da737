"""What a supervised command has done to its folder. Its exit status does not tell: launchers report their own."""

import os
from argparse import ArgumentError, ArgumentParser
from collections.abc import Sequence
from pathlib import Path

from bregman_hpc.errors import BregmanError, Unreadable
from bregman_hpc.runs.folder import RunFolder, kind_of
from bregman_hpc.runs.patience import if_present
from bregman_hpc.studies.folders import open_folder
from bregman_hpc.studies.study import Study


class Progress:
    """Make it before the command starts, since what earlier jobs have left says nothing about this one."""

    def __init__(self, command: Sequence[str]) -> None:
        self._command = command
        self._before = {run.path: _stamp(run) for run in _runs(command)}

    def can_go_on(self) -> bool | None:
        """Whether the command got on and left work for another job. None if it has ended no run in any way."""
        runs = _runs(self._command)
        try:
            states = {run.path: (run.summary() or {}).get("status") for run in runs}
        except BregmanError:
            return None
        written = {run.path for run in runs if _stamp(run) not in (None, self._before.get(run.path))}
        if not written:
            return None
        failed = {path for path in written if states[path] == "failed"}
        left = [path for path, state in states.items() if state != "finished" and path not in failed]
        if not left:
            return False
        return True if written - failed else None


def _runs(command: Sequence[str]) -> list[RunFolder]:
    """The runs that a command line works on, behind whatever launcher, as far as they can be made out."""
    parser = ArgumentParser(add_help=False, allow_abbrev=False, exit_on_error=False)
    parser.add_argument("--out")
    parser.add_argument("--task", type=int)
    parser.add_argument("--stride", type=int)
    try:
        options, words = parser.parse_known_args(command)
        places = words[words.index("resume") + 1 :] if "resume" in words else [options.out]
        path = next((Path(place) for place in places if place and kind_of(Path(place))), None)
        folder = open_folder(path) if path else None
        if not isinstance(folder, Study):
            return [folder] if isinstance(folder, RunFolder) else []
        points = folder.points
        if options.task is not None:
            points = points[options.task :: options.stride or len(points)]
        return [member.folder for member in folder.members_at(points)]
    except (ArgumentError, BregmanError):
        return []


def _stamp(run: RunFolder) -> tuple[int, int] | None:
    def look(path: Path) -> tuple[int, int]:
        with path.open("rb") as file:  # opening makes NFS look anew
            found = os.fstat(file.fileno())
        return found.st_ino, found.st_mtime_ns

    try:
        return if_present(run.summary_file, look)
    except Unreadable:  # the exit status then decides
        return None
