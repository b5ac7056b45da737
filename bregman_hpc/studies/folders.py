"""Opening a folder of any kind."""

from pathlib import Path

from bregman_hpc.runs.folder import RunFolder, require_kind
from bregman_hpc.studies.paper import Reproduction
from bregman_hpc.studies.refinement import Refinement
from bregman_hpc.studies.study import Study
from bregman_hpc.studies.sweep import Sweep

STUDIES: dict[str, type[Study]] = {Sweep.kind: Sweep, Refinement.kind: Refinement}


def open_folder(path: Path) -> RunFolder | Study | Reproduction:
    kind = require_kind(path)
    if kind == "run":
        return RunFolder(path)
    return Reproduction.open(path) if kind == Reproduction.kind else STUDIES[kind].open(path)
