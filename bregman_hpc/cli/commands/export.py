"""`export`: a finished run's control and state, for other programs."""

import os
import signal
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.scripts import add_script, checked_problem, named_source
from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec import checks
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.runs.files import write_file
from bregman_hpc.runs.finished import finished_summary, require_single_run
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.units import Units

if TYPE_CHECKING:
    from bregman_hpc.export.places import Places
    from bregman_hpc.mesh.domain import Domain

# A folder's own files that have one of the suffixes.
_OWN = ("history.csv", "sensors.csv", "control.csv", "intervals.csv", "preview.npz", "spread.*", "inputs/*")


def _add_flags(parser: ArgumentParser) -> None:
    flags.add_folder(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="a .csv, .nc or .npz file")
    places = parser.add_mutually_exclusive_group()
    places.add_argument("--points", type=Path, metavar="FILE", help="a table of points (default: the mesh's vertices)")
    purpose = "N points along each side of the mesh's bounding box"
    places.add_argument("--grid", type=flags.checked(checks.integer(2)), metavar="N", help=purpose)
    add_script(parser)


def _export(options: Namespace, ranks: Ranks) -> int:
    folder, out = RunFolder(options.folder), options.out
    spec = ranks.on_root(lambda: _checked(options, folder))
    problem = checked_problem(ranks, named_source(options), spec)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)  # there is nothing to save
    signal.signal(signal.SIGINT, signal.default_int_handler)
    from bregman_hpc.export.formats import WRITERS
    from bregman_hpc.export.result import result_at
    from bregman_hpc.runs.loading import StoredRun

    places, step = _places(options, ranks, problem.model.domain), StoredRun(folder, problem).unsolved()
    result = result_at(step, places, Units(spec.sections), f"step {step.k} of {spec.name}")

    def write() -> None:
        assert result
        data, notes = result
        write_file(out, WRITERS[out.suffix.lower()](data))
        sizes = " × ".join(f"{size:,}" for size in data.sizes.values())
        ranks.console.say(
            " ".join([f"Wrote {', '.join(data.fields)} of step {step.k} to {out}: {sizes} values each.", *notes])
        )

    ranks.on_root(write)
    return 0


def _checked(options: Namespace, folder: RunFolder) -> Spec:
    from bregman_hpc.export.formats import WRITERS

    require_single_run(folder, "export")
    finished_summary(folder)
    out, points = options.out, options.points
    if out.suffix.lower() not in WRITERS:
        raise InputError(f"--out: must end in one of {', '.join(WRITERS)}, and {out} does not.")
    if points and not os.path.isfile(points):
        raise InputError(f"--points: there is no file '{points}'.")
    inputs = [path for name in _OWN for path in folder.path.glob(name)] + [points] * bool(points)
    if os.path.isdir(out) or (os.path.exists(out) and any(map(out.samefile, inputs))):
        raise InputError(f"--out: {out} is a folder, the file of points, or one of the run's own. Choose another name.")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--out: cannot write to {out.parent}: {error.strerror}.") from None
    return folder.plan().spec


def _places(options: Namespace, ranks: Ranks, domain: "Domain") -> "Places":
    from bregman_hpc.export.places import AtPoints, AtVertices, OnGrid
    from bregman_hpc.inputs.data.points import read_point_file

    if not options.points:
        return OnGrid(domain, options.grid) if options.grid else AtVertices(domain)
    points = ranks.on_root(lambda: read_point_file(options.points, domain.dimension))
    ranks.console.say(points.description)
    return AtPoints(domain, points)


COMMAND = SolvingCommand(
    purpose="write a finished run's control and state as CSV, NetCDF or NumPy",
    example="runs/plate --out plate.nc --grid 200",
    add_flags=_add_flags,
    execute=_export,
)
