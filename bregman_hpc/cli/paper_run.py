"""Taking the reproduction of the paper to its end."""

from bregman_hpc.cli.ranks import Ranks
from bregman_hpc.cli.study_run import exit_status, run_missing, was_interrupted
from bregman_hpc.errors import BregmanError
from bregman_hpc.runs.sources import FromFiles
from bregman_hpc.studies.paper import Reproduction


def complete_paper(ranks: Ranks, paper: Reproduction) -> int:
    outcomes = []
    for sweep in paper.sweeps:  # an interval is solved fastest by one rank
        groups = ranks.comm.size if sweep.spec["mesh.shape"] == "interval" else 1
        outcomes += run_missing(ranks, FromFiles(), sweep, sweep.members, groups)
        ranks.on_root(sweep.collect)
    if was_interrupted(outcomes):
        return ranks.leave_interrupted(paper.path)
    rows = ranks.on_root(paper.collect)
    ranks.console.say(paper.text(rows))
    if ranks.comm.rank == 0:
        from bregman_hpc.report.page import write_report

        ranks.console.say(f"The figures are in {write_report(paper.path)}")
    status = exit_status(ranks, paper.path, outcomes)
    if status == 0 and not paper.quick and any(row["agrees"] != "yes" for row in rows):
        raise BregmanError("Some values do not agree with the paper.")
    return status
