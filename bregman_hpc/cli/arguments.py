"""The commands and their flags."""

import argparse
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NoReturn

import bregman_hpc
from bregman_hpc.cli import lists
from bregman_hpc.cluster import site
from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec import checks, schema
from bregman_hpc.runs import durations

# The flags that override a key of the problem file.
SETTINGS = {
    "mesh.cells": ("N", "boxes along each side of a built-in shape"),
    "mesh.refine": ("N", "uniform refinements of the mesh"),
    "iteration.alpha": ("A", "alpha of the first step"),
    "iteration.alpha_decay": ("R", "alpha_k = max(A R^(k-1), the minimum) (default 1)"),
    "iteration.alpha_min": ("A", "the least alpha (default 1e-8 times the first)"),
    "noise.delta": ("D", "the noise level (default 0)"),
    "noise.seed": ("S", "the seed of synthetic noise (default 0)"),
    "stop.rule": ("NAME", "a-priori, balance, discrepancy or none (default: a-priori if tau is given, or balance)"),
    "stop.tau": ("T", "tau of the a priori rule"),
    "stop.kappa": ("K", "kappa of the a priori rule: a number, a fraction, or 'source' (default 1)"),
    "iteration.steps": ("N", "at most N steps in all; exactly N without a rule or noise (default then 750)"),
    "iteration.solver": ("NAME", "newton (default) or gradient"),
    "iteration.tolerance": ("T", "the relative accuracy of each step's control (default 1e-7)"),
}
_MESH = ("mesh.cells", "mesh.refine")
_SWEPT = (*_MESH, "iteration.alpha", "noise.delta", "noise.seed", "stop.tau")
RESOURCES = {"nodes": "nodes", "ntasks": "ranks", "time": "time limit, as 1:30:00 or 90m", "memory": "memory by node"}
SITE_FLAGS = {
    "partition": "the partition",
    "account": "the account",
    "launcher": "srun (default) or mpiexec, with any flags of its own",
    "throttle": "the most array tasks that run at once",
    "requeues": "the most times that a job is requeued (default 10)",
}


class _Parser(argparse.ArgumentParser):
    """Raises, so that only one rank speaks. Abbreviated flags would break when a flag is added."""

    def __init__(self, **options: Any) -> None:
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options)
        self._negative_number_matcher = re.compile(r"-(\d|\.\d|inf|nan)")  # -1e-3 is a bad value, and no flag

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.removeprefix('argument ').rstrip('.')}. See: {self.prog} --help")


def make_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="bregman-hpc",
        description="Iterative Bregman regularisation for box-constrained elliptic control and inverse problems.",
        epilog="example:\n  mpiexec -n 2 bregman-hpc run example4 --delta 0.1 --out runs/ex4\n\n"
        "exit status: 0 finished, 1 failed, 2 bad input, 75 interrupted (resume goes on)",
    )
    parser.add_argument("--version", action="version", version=f"bregman-hpc {bregman_hpc.__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, example: str) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=purpose, description=purpose, epilog=f"example:\n  bregman-hpc {name} {example}".rstrip()
        )

    run = command("run", "solve one problem", "example4 --cells 128 --delta 0.1 --out runs/ex4")
    _add_problem(run, ())
    run.add_argument("--resume", action="store_true", help="go on if the folder holds this same run")
    _add_pacing(run)

    resume = command("resume", "go on with a run or a study", "runs/ex4 --steps 1000")
    _add_folder(resume)
    _add_setting(resume, "iteration.steps", listed=False, purpose="go on to step N, also past a finished run's end")
    _add_pacing(resume)
    _add_tasks(resume)

    sweep = command("sweep", "solve for lists of settings", "example3 --delta 2^0..2^-4 --tau 1,10 --out runs/sweep")
    refine = command("refine", "solve on a sequence of meshes", "example4 --cells 32,64,128 --steps 10 --out runs/h")
    for study, listed in ((sweep, _SWEPT), (refine, _MESH)):
        _add_problem(study, listed)
        _add_pacing(study)
        _add_tasks(study)

    submit = command(
        "submit",
        "hand a sweep, a run or a refinement study to SLURM",
        "example4 --delta 1,0.1 --tau 1e6,1e7 --ntasks 16 --time 2:00:00 --out runs/sweep",
    )
    _add_problem(submit, _SWEPT)
    _add_pacing(submit)
    _add_slurm(submit)

    _add_folder(command("status", "say where a run or a study stands", "runs/ex4"))
    _add_folder(command("report", "write report.html, its figures, and a study's table", "runs/ex4"))

    reproduce = command("reproduce", "redo the paper's figures and table", "--quick --out runs/paper")
    _add_out(reproduce)
    reproduce.add_argument("--quick", action="store_true", help="use coarse meshes")
    _add_pacing(reproduce, checkpoints=False)

    init = command("init", "write a problem file, a site file or a SLURM template to start from", "plate")
    init.add_argument(
        "template",
        nargs="?",
        default="problem",
        metavar="TEMPLATE",
        help="problem (default), example1 to example4, l-shape, disc, plate, site or slurm",
    )
    init.add_argument("--out", type=Path, default=Path(), metavar="DIR", help="where to write (default: here)")

    command("doctor", "check the installation, and name the cure for each fault", "")
    supervise = command(
        "supervise", "in a SLURM job: run a command, and requeue as needed", "srun bregman-hpc resume runs/ex4"
    )
    supervise.add_argument("words", nargs=argparse.REMAINDER, metavar="COMMAND", help="a launcher and its arguments")
    return parser


def _checked(check: checks.Check) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            return check(text)
        except InputError as error:
            raise argparse.ArgumentTypeError(str(error)) from None

    return convert


def _add_out(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, metavar="DIR", help="the folder for the results")


def _add_folder(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the folder of a run or a study")


def _add_problem(parser: argparse.ArgumentParser, listed: tuple[str, ...]) -> None:
    parser.add_argument("problem", metavar="PROBLEM", help="example1 to example4, or a problem file")
    _add_out(parser)
    for key in SETTINGS:
        _add_setting(parser, key, key in listed)


def _add_setting(parser: argparse.ArgumentParser, key: str, listed: bool, purpose: str | None = None) -> None:
    """Its value is always a list, under the setting's key."""
    section, name = key.split(".")
    check, (metavar, text) = schema.SECTIONS[section][name], SETTINGS[key]

    def read(text: str) -> list[Any]:
        items = lists.values(text, counting=name in ("seed", "refine")) if listed else [lists.value(text)]
        return list(dict.fromkeys(map(check, items)))

    flag = "--" + name.replace("_", "-")
    parser.add_argument(flag, dest=key, type=_checked(read), metavar=metavar + ",..." * listed, help=purpose or text)


def _add_pacing(parser: argparse.ArgumentParser, checkpoints: bool = True) -> None:
    if checkpoints:
        parser.add_argument(
            "--checkpoint-every",
            type=_checked(lambda text: durations.interval(text) and text),
            metavar="N",
            help="a number of steps, or a time such as 10m (default: each minute)",
        )
    purpose = "checkpoint and leave before T has passed: 90s, 10m, 2:00:00"
    parser.add_argument("--time-limit", type=_checked(durations.seconds), metavar="T", help=purpose)


def _add_tasks(parser: argparse.ArgumentParser) -> None:
    for flag, metavar, low, purpose in (
        ("--task", "I", 0, "do only run I of a study, counted from 0"),
        ("--stride", "N", 1, "with --task, do the runs I + N, I + 2N, ... too"),
        ("--groups", "G", 1, "split the ranks into G groups that share a study's runs (default 1)"),
    ):
        parser.add_argument(flag, type=_checked(checks.integer(low)), metavar=metavar, help=purpose)


def _add_slurm(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("SLURM (these override the site file)")
    group.add_argument("--kind", choices=("sweep", "run", "refine"), default="sweep", help="default: sweep")
    group.add_argument("--dry-run", action="store_true", help="print the scripts, and change nothing")
    group.add_argument("--site", type=Path, metavar="FILE", help="default: ~/.config/bregman-hpc/site.toml")
    group.add_argument("--template", type=Path, metavar="FILE", help="your own template for the solving jobs")
    for name, purpose in RESOURCES.items():
        each = _checked(lambda text, check=site.CHECKS[name]: list(map(check, text.split(","))))  # type: ignore[misc]
        group.add_argument(f"--{name}", type=each, help=f"{purpose}; for refine, also a list by mesh")
    for name, purpose in SITE_FLAGS.items():
        group.add_argument(f"--{name}", type=_checked(site.CHECKS[name]), help=purpose)
    purpose = "a further flag, as in --sbatch=--qos=long; may be repeated"
    group.add_argument("--sbatch", type=_checked(site.CHECKS["sbatch"]), action="extend", metavar="FLAG", help=purpose)
