"""Finds the ends of a finished run's intervals one by one, and stores each."""

import math

from bregman_hpc.api.problem import Problem
from bregman_hpc.intervals.ends import Ends
from bregman_hpc.intervals.region import Noise, Region
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.console import Console
from bregman_hpc.runs.driver import Leave
from bregman_hpc.runs.finished import finished_summary, no_noise_level
from bregman_hpc.runs.interrupts import Interrupts
from bregman_hpc.runs.intervals_folder import SIDES, IntervalsFolder, Record
from bregman_hpc.runs.loading import StoredRun
from bregman_hpc.runs.pacing import Pacing
from bregman_hpc.runs.preparation import Preparation
from bregman_hpc.runs.settings import noise_norm


class Intervals:
    """The caller holds the folder's lock. `record` goes on from the folder's, if that has the same level."""

    def __init__(self, folder: IntervalsFolder, problem: Problem, level: float, console: Console) -> None:
        self._folder, self._console, self._comm = folder, console, problem.model.domain.comm
        spec, summary, stored = on_root(
            self._comm,
            lambda: (folder.run.plan().spec, dict(finished_summary(folder.run)), dict(folder.record() or {})),
        )
        run = StoredRun(folder.run, problem)
        # The smoothness is a preference, and rules out nothing.
        known, self._model = noise_norm(run.problem, spec), run.problem.with_smoothness(0.0).model
        self._noise = Noise(known) if known else Noise(summary.get("delta_estimate") or 0.0, summary["misfit"])
        if not self._noise.delta:
            raise no_noise_level(folder.run, "intervals")
        self.record: Record = {"step": summary["result_index"], "level": level, "ends": {}}
        self.record |= {"noise": "known" if known else "estimated", "values": run.unsolved().integrals}
        if stored.get("level") == level and stored["ends"]:
            self.record["ends"] = stored["ends"]
            console.say(f"Resuming from {sum(map(len, stored['ends'].values()))} end(s).")

    def find(self, interrupts: Interrupts) -> str | None:
        """Returns the reason for leaving before the last end."""
        model, pacing = self._model, Pacing(self._comm, interrupts, None)
        table = Preparation(self._folder.run.path / "intervals-table", model)

        def poll() -> None:
            if reason := pacing.poll(0, table.seconds_to_save())[0]:
                raise Leave(reason)
            table.save_if_due()

        table.restore()
        try:
            with model.pausing(poll):
                region = Region.of(model, self._noise, self.record["level"])
            self._search(region, Ends(model.penalty, region, poll))
        except Leave as leave:
            table.save()
            return str(leave)
        table.discard()
        return None

    def _search(self, region: Region, ends: Ends) -> None:
        self.record |= {"verdict": ends.verdict, "misfit": ends.misfit, "radius": region.radius}
        self._store()
        for name, weight in self._model.integrals.weights.items() if ends.any_fits else ():
            found = self.record["ends"].setdefault(name, {})
            if sides := [side for side in SIDES if side not in found]:
                end_of = ends.of(weight)
                for side in sides:
                    end = end_of(SIDES[side])
                    found[side] = end._asdict() | {"value": end.value if math.isfinite(end.value) else None}
                    self._store()

    def _store(self) -> None:
        on_root(self._comm, lambda: self._folder.store(self.record))
