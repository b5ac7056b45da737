"""What a run tells the user while it goes."""

import logging
import os
import sys
import time
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TextIO

from bregman_hpc.method.schedule import AUTO, LONGEST_RUN
from bregman_hpc.runs.durations import clock
from bregman_hpc.runs.folder import Plan
from bregman_hpc.runs.history import Row
from bregman_hpc.runs.units import Units, with_unit

_LIMITS = {
    "control": "The control no longer changes.",
    "mesh": "It has reached the mesh's limit: only a finer mesh can show more.",
    "arithmetic": "It has reached the arithmetic's limit: further steps would show rounding.",
}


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

    def progress(self, row: Row, last: int, nearness: str | None) -> None:
        """`nearness` says how near a rule is to stopping. It is None if the run will go to its last step."""
        self._recent.append(row["seconds"])
        now = time.monotonic()
        if not self.speaks or (now - self._shown < (0.2 if self._redraw else 10) and row["k"] < last):
            return
        self._shown, values = now, f"misfit {row['misfit']:.6g}"
        if row["error"] is not None:
            values += f"  error {row['error']:.6g}"
        if nearness is None:
            left = clock((last - row["k"]) * sorted(self._recent)[len(self._recent) // 2])
            line = f"step {row['k']} of {last}  {values}  {left} left"
        else:
            line = f"step {row['k']}  {values}  {nearness}"
        if self._redraw:
            print(f"\r{line}\033[K", end="", flush=True)
            self._open_line = True
        else:
            self.say(line)

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within the block, what the package logs comes here."""
        log, handler = logging.getLogger("bregman_hpc"), _Relay(self)
        level = log.level
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            yield
        finally:
            log.removeHandler(handler)
            log.setLevel(level)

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


class _Relay(logging.Handler):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console = console

    def emit(self, record: logging.LogRecord) -> None:
        self._console.say(record.getMessage())


def plan_text(plan: Plan) -> str:
    spec, last = plan.spec, plan.last_step()
    rule, facts = spec["stop.rule"], []
    if spec["noise.sigma"] and not spec["target.sensors"]:  # a column of the sensors' file would override it
        facts.append(f"sigma = {spec['noise.sigma']:g}")
    elif spec["noise.delta"] or not (spec["target.sensors"] or rule == "gcv"):
        facts.append(f"delta = {spec['noise.delta']:g}")
    if spec["iteration.alpha"] == AUTO:
        facts.append("alpha from the problem")
    if spec.knows_stop_index:
        index = spec.stop_index()
        facts += [f"k(delta) > {LONGEST_RUN}" if index is None else f"k(delta) = {index}", f"{last} steps"]
    elif plan.past_rule or rule == "none":
        facts.append(f"{last} steps")
    else:
        facts += [f"{'risk or gcv' if rule == AUTO else rule} rule", f"at most {last} steps"]
    return f"{spec.name}: {', '.join(facts)}."


def outcome_text(summary: Mapping[str, Any]) -> str:
    """How a run ended, in a sentence or two. Its doubts are not among them."""
    status, reason, steps, result = (summary.get(key) for key in ("status", "reason", "steps", "result_index"))
    if status == "failed":
        return f"Failed after step {steps}: {reason}"
    units = Units.of_summary(summary)
    values = "".join(
        with_unit(f", {key} {summary[key]:.6g}", unit)
        for key, unit in (("misfit", units.misfit), ("error", units.error))
        if summary[key] is not None
    )
    if status == "interrupted":
        return f"Interrupted ({reason}) with a checkpoint at step {steps}{values}."
    cause = "" if reason == "steps" else f" by the {reason} rule"
    choice = "" if result == steps else f", choosing step {result}"
    text = f"Finished{cause} after {steps} steps{choice}{values}."
    if summary.get("relative_error") is not None:
        text += f" The error is {100 * summary['relative_error']:.3g}% of the true control's norm."
    if summary.get("limit"):
        text += f" {_LIMITS[summary['limit']]}"
    if summary.get("noise_estimate") is not None:
        name, unit = ("sigma", units["state"]) if "sensors" in units.settings["target"] else ("delta", units.misfit)
        text += with_unit(f" The noise is about {name} = {summary['noise_estimate']:.3g}", unit) + "."
    return text


def integrals_text(summary: Mapping[str, Any]) -> str:
    unit = Units.of_summary(summary).integral
    listed = ", ".join(with_unit(f"{name} = {value:.6g}", unit) for name, value in summary["integrals"].items())
    return f"Integrals of the control: {listed}."


def choices(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """What the data decided, each as a name and a few words."""
    rows = []
    if summary.get("smoothness") or summary.get("settings", {}).get("control", {}).get("smoothness") == AUTO:
        rows.append(
            ("smoothness", with_unit(f"{summary.get('smoothness') or 0:.3g}", Units.of_summary(summary).smoothness))
        )
    rows += [(name, f"{p['value']:.4g} ± {p['sigma']:.2g}") for name, p in summary.get("parameters", {}).items()]
    if summary.get("suspects"):
        rows.append(("sensors left out" if summary["dropped"] else "suspect sensors", ", ".join(summary["suspects"])))
    return rows if summary.get("status") == "finished" else []


def _on_terminal() -> bool:
    if not sys.stdout.isatty():
        return False
    if "OMPI_COMM_WORLD_RANK" not in os.environ:
        return True
    try:  # Open MPI gives every rank a terminal of its own, wherever mpiexec's output goes
        return os.readlink(f"/proc/{os.getppid()}/fd/1").startswith(("/dev/pts/", "/dev/tty"))
    except OSError:
        return False
