"""Building a problem and driving runs on it, for a single run and for the members of a study alike."""

from contextlib import suppress
from typing import Any

from mpi4py import MPI

from bregman_hpc.errors import BregmanError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.krylov import option_notes
from bregman_hpc.runs.console import Console, choices, integrals_text, outcome_text
from bregman_hpc.runs.driver import Driver
from bregman_hpc.runs.folder import Plan, RunFolder
from bregman_hpc.runs.interrupts import Interrupts
from bregman_hpc.runs.patience import exists
from bregman_hpc.runs.settings import rule_name
from bregman_hpc.runs.sources import Source


class Runner:
    """It serves every plan that differs from `spec` only in the noise, the iteration and the rule."""

    def __init__(self, source: Source, spec: Spec, comm: MPI.Intracomm, console: Console) -> None:
        with console.listening():
            self.problem = source.problem(spec, comm)
        self.seconds = source.seconds

    @property
    def unknowns(self) -> int:
        return self.problem.model.domain.vertices.count

    def require_fit(self, plan: Plan) -> None:
        """Refuse a rule that lacks its noise level, a smoothness that the control cannot have, or a wrong adjoint."""
        self.problem.model.require_adjoint()
        rule_name(self.problem, plan.spec)
        if plan.spec.smoothness:
            self.problem.model.penalty.require_smoothable()

    def run(self, folder: RunFolder, plan: Plan, interrupts: Interrupts, console: Console) -> dict[str, Any]:
        """Returns the summary. The caller holds the folder's lock, and the driver stores the plan."""
        with console.listening():
            summary = Driver(folder, plan, self.problem, interrupts, console).run(self.seconds)
        console.say(outcome_text(summary))
        if decided := choices(summary):
            console.say(f"From the data: {'; '.join(f'{name} = {text}' for name, text in decided)}.")
        if "integrals" in summary:
            console.say(integrals_text(summary))
        for note in option_notes():
            console.warn(f"Warning: {note}")
        for doubt in summary.get("doubts", []):
            console.warn(f"Doubt: {doubt}")
        return summary


def record_failure(folder: RunFolder, plan: Plan, error: Exception, comm: MPI.Intracomm, discard: bool = False) -> None:
    """Leave the folder saying what failed and why, or with `discard` free for the corrected command."""
    if comm.rank != 0:
        return
    if discard:
        folder.discard()
        return
    if not exists(folder.plan_file):
        with suppress(BregmanError):
            folder.store(plan)
    folder.note_failure(error)
