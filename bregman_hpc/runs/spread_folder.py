"""The files of a run's spread. Reading the small ones needs neither Firedrake nor MPI."""

from pathlib import Path
from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.runs.files import read_record
from bregman_hpc.runs.finished import finished_summary
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.patience import exists
from bregman_hpc.runs.units import Units, with_unit

CAVEAT = (
    "The spread shows the noise's effect, and not the regularisation's bias: what the data cannot resolve is missing "
    "from every sample alike, so the true control may lie far outside it. For intervals that include the bias, "
    "run bregman-hpc intervals."
)


class SpreadFolder:
    def __init__(self, run: RunFolder) -> None:
        self.run = run
        self.sums_file, self.record_file = run.path / "spread.h5", run.path / "spread.json"
        self.preview_file, self.paraview_file = run.path / "spread.npz", run.path / "spread.pvtu"

    def alphas(self) -> list[float]:
        """Those that led to the finished run's result."""
        summary, path = finished_summary(self.run), self.run.path
        k, history = summary["result_index"], self.run.history()
        if k == 0:
            raise InputError(f"{path}: the result is step 0, which does not depend on the data, so it has no spread.")
        if len(history) < k:
            raise InputError(f"{self.run.history_file}: is damaged: it is whole only to step {len(history)} of {k}.")
        return [row["alpha"] for row in history[:k]]

    def text(self, record: dict[str, Any]) -> str:
        return _text(record, Units.of_summary(finished_summary(self.run)))

    def written_fields(self) -> Path:
        """A control that varies in time has a file over time."""
        return next(self.paraview_file.parent.glob("spread-over-time.*"), self.paraview_file)

    def record(self) -> dict[str, Any] | None:
        """What the written fields show. None if there are none, or if the run has been extended since."""
        if not exists(self.record_file):
            return None
        record = read_record(self.record_file)
        return record if record["step"] == (self.run.summary() or {}).get("result_index") else None


def _text(record: dict[str, Any], units: Units) -> str:
    share = f", which is {record['deviation'] / record['norm']:.2%} of the mean's" if record["norm"] else ""
    largest, norm = (
        with_unit(f"{record['largest']:.3g}", units["control"]),
        with_unit(f"{record['deviation']:.3g}", units.error),
    )
    return (
        f"{record['samples']} samples of step {record['step']}, with fresh noise of the {record['noise']} size "
        f"delta = {record['delta']:.3g} in the misfit's norm. The control's standard deviation is at most "
        f"{largest}. Its L2 norm is {norm}{share}, without the bias."
    )
