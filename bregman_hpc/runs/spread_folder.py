"""The files of a run's spread. Reading the small ones needs neither Firedrake nor MPI."""

from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.runs.files import read_record
from bregman_hpc.runs.folder import RunFolder
from bregman_hpc.runs.patience import exists

CAVEAT = (
    "The spread shows the noise's effect, and not the regularisation's bias: what the data cannot resolve is missing "
    "from every sample alike, so the true control may lie far outside it."
)


class SpreadFolder:
    def __init__(self, run: RunFolder) -> None:
        self.run = run
        self.sums_file, self.record_file = run.path / "spread.h5", run.path / "spread.json"
        self.preview_file, self.paraview_file = run.path / "spread.npz", run.path / "spread.pvtu"

    def alphas(self) -> list[float]:
        """Those that led to the finished run's result."""
        summary, path = self.run.summary(), self.run.path
        if not summary or summary["status"] != "finished":
            raise InputError(f"{path}: the run has not finished, so it has no result to vary. Resume it first.")
        k, history = summary["result_index"], self.run.history()
        if k == 0:
            raise InputError(f"{path}: the result is step 0, which does not depend on the data, so it has no spread.")
        if len(history) < k:
            raise InputError(f"{self.run.history_file}: is damaged: it is whole only to step {len(history)} of {k}.")
        return [row["alpha"] for row in history[:k]]

    def record(self) -> dict[str, Any] | None:
        """What the written fields show. None if there are none, or if the run has been extended since."""
        if not exists(self.record_file):
            return None
        record = read_record(self.record_file)
        return record if record["step"] == (self.run.summary() or {}).get("result_index") else None

    def no_noise_level(self) -> InputError:
        return InputError(
            f"{self.run.path}: spread needs the noise level, and this run has none. Run it with noise.sigma, a column "
            "sigma or --delta, or with --rule gcv, which estimates it."
        )


def spread_text(record: dict[str, Any]) -> str:
    share = f", which is {record['deviation'] / record['norm']:.2%} of the mean's" if record["norm"] else ""
    return (
        f"{record['samples']} samples of step {record['step']}, with fresh noise of the {record['noise']} size "
        f"delta = {record['delta']:.3g} in the misfit's norm. The control's standard deviation is at most "
        f"{record['largest']:.3g}. Its L2 norm is {record['deviation']:.3g}{share}."
    )
