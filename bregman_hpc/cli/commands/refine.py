"""`refine`: a run on each of a sequence of meshes."""

from argparse import ArgumentParser, Namespace

from bregman_hpc.cli import flags
from bregman_hpc.cli.command import SolvingCommand
from bregman_hpc.cli.problem_flags import add_problem, asked_study
from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.study_run import chosen_points, start_study
from bregman_hpc.runs.sources import source_of
from bregman_hpc.studies.refinement import Refinement


def _add_flags(parser: ArgumentParser) -> None:
    add_problem(parser, Refinement.listed)
    flags.add_pacing(parser)
    flags.add_tasks(parser)


def _refine(options: Namespace, ranks: Ranks) -> int:
    from bregman_hpc.inputs.limits import check_size

    source = source_of(options.problem)
    asked = ranks.on_root(lambda: asked_study(options, source, Refinement))
    finest = asked.members_at(chosen_points(options, asked))[-1]
    if not source.is_python:  # once registered, a mesh that cannot be built would stay in the study
        check_size(finest.plan.spec, ranks.comm)
    return start_study(options, ranks, source, asked)


COMMAND = SolvingCommand(
    purpose="solve on a sequence of meshes",
    example="example4 --cells 32,64,128 --steps 10 --out runs/h",
    add_flags=_add_flags,
    execute=_refine,
)
