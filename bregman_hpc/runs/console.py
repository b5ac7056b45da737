"""What a run tells the user while it goes."""

import os
import sys
import time
from collections import deque
from collections.abc import Mapping
from typing import Any, TextIO

from bregman_hpc.method.schedule import LONGEST_RUN
from bregman_hpc.runs.durations import clock
from bregman_hpc.runs.folder import Plan
from bregman_hpc.runs.history import Row


class Console:
    """A line that is redrawn on a terminal, and plain lines elsewhere. Only a console that `speaks` prints."""

    def __init__(self, speaks: bool, label: str = "") -> None:
        self.speaks, self._label = speaks, label
        self._redraw = speaks and not label and _on_terminal()
        self._open_line = False
        self._recent: deque[float] = deque(maxlen=20)
        self._shown = time.monotonic()  # the first steps are slow, and would give a poor estimate

    def say(self, text: str) -> None:
        self._print(self._label + text, sys.stdout)

    def warn(self, text: str) -> None:
        self._print(self._label + text, sys.stderr)

    def progress(self, row: Row, last: int, certain: bool) -> None:
        """`certain` says that the run will go to its last step."""
        self._recent.append(row["seconds"])
        now = time.monotonic()
        if not self.speaks or (now - self._shown < (0.2 if self._redraw else 10) and row["k"] < last):
            return
        self._shown, bound = now, "" if certain else "at most "
        left = clock((last - row["k"]) * sorted(self._recent)[len(self._recent) // 2])
        error = "" if row["error"] is None else f"  error {row['error']:.6g}"
        line = f"step {row['k']} of {bound}{last}  misfit {row['misfit']:.6g}{error}  {bound}{left} left"
        if self._redraw:
            print(f"\r{line}\033[K", end="", flush=True)
            self._open_line = True
        else:
            self.say(line)

    def close(self) -> None:
        if self._open_line:
            self._open_line = False
            print(flush=True)

    def _print(self, text: str, stream: TextIO) -> None:
        if self.speaks:
            try:
                self.close()
                print(text, file=stream, flush=True)
            except OSError:  # a closed pipe or a full log must not end the run
                self.speaks = False


def plan_text(plan: Plan) -> str:
    spec, last = plan.spec, plan.last_step()
    rule, delta = spec["stop.rule"], f"delta = {spec['noise.delta']:g}"
    if rule == "a-priori":
        index = spec.stop_index()
        return f"{spec.name}: {delta}, k(delta) {f'> {LONGEST_RUN}' if index is None else f'= {index}'}, {last} steps."
    return f"{spec.name}: {delta}, " + (f"{last} steps." if plan.is_certain else f"{rule} rule, at most {last} steps.")


def outcome_text(summary: Mapping[str, Any]) -> str:
    """One sentence on how a run ended."""
    status, reason, steps, result = (summary.get(key) for key in ("status", "reason", "steps", "result_index"))
    if status == "failed":
        return f"Failed after step {steps}: {reason}"
    values = "".join(f", {key} {summary[key]:.6g}" for key in ("misfit", "error") if summary[key] is not None)
    if status == "interrupted":
        return f"Interrupted ({reason}) with a checkpoint at step {steps}{values}."
    cause = "" if reason == "steps" else f" by the {reason} rule"
    return f"Finished{cause} after {steps} steps{f', choosing step {result}' * (result != steps)}{values}."


def _on_terminal() -> bool:
    if not sys.stdout.isatty():
        return False
    if "OMPI_COMM_WORLD_RANK" not in os.environ:
        return True
    try:  # Open MPI gives every rank a terminal of its own, wherever mpiexec's output goes
        return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
