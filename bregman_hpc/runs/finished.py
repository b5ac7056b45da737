"""What the commands that work on a run's result ask of its folder. It needs neither Firedrake nor MPI."""

from typing import Any

from bregman_hpc.errors import InputError
from bregman_hpc.runs.folder import RunFolder, require_kind


def require_single_run(folder: RunFolder, command: str) -> None:
    if (kind := require_kind(folder.path)) != "run":
        raise InputError(f"{command} takes a single run, and {folder.path} holds a {kind}. Name one of its runs.")


def finished_summary(folder: RunFolder) -> dict[str, Any]:
    summary = folder.summary()
    if not summary or summary["status"] != "finished":
        raise InputError(f"{folder.path}: the run has not finished, so it has no result. Resume it first.")
    return summary


def require_noise_level(folder: RunFolder, command: str) -> None:
    """As far as the small files tell. Whether sensors have a σ shows only when they are read."""
    spec, estimate = folder.plan().spec, finished_summary(folder).get("delta_estimate")
    if not (spec["noise.delta"] or spec["noise.sigma"] or spec["target.sensors"] or estimate):
        raise no_noise_level(folder, command)


def no_noise_level(folder: RunFolder, command: str) -> InputError:
    return InputError(
        f"{folder.path}: {command} needs the noise level, and this run has none. Run it with noise.sigma, a column "
        "sigma or --delta, or with --rule gcv, which estimates it."
    )
