"""Sweeps. The iterates do not depend on τ, so one run for each δ and seed serves every τ."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.spec.spec import Spec
from bregman_hpc.method.schedule import AUTO
from bregman_hpc.runs.folder import Plan
from bregman_hpc.runs.history import Row
from bregman_hpc.studies.study import Member, Study, grid
from bregman_hpc.studies.tables import integral_columns


class Sweep(Study):
    kind = "sweep"
    listed = ("mesh.cells", "mesh.refine", "iteration.alpha", "noise.delta", "noise.seed", "stop.tau")
    growing = ("noise.delta", "noise.seed")
    columns = (
        *("delta", "tau", "seed", "stop_index", "error", "error_next", "misfit", "result_index"),
        *("alpha", "cells", "refine", "rule", "status", "run", "relative_error", "smoothness"),
    )
    shown = (
        *("cells", "refine", "alpha", "delta", "tau", "seed"),
        *("stop_index", "ended_at", "misfit", "error", "relative_error", "error_next", "status"),
    )

    @classmethod
    def of(cls, path: Path, spec: Spec, lists: Mapping[str, Sequence[Any]], checkpoint_every: str | None) -> Self:
        spec = spec.override({key: values[0] for key, values in lists.items()})
        several = {key for key, values in lists.items() if len(values) > 1}
        axes = {key: lists[key] for key in cls.listed if key in several - {*cls.growing, "stop.tau"}}
        axes["noise.delta"] = lists.get("noise.delta", [spec["noise.delta"] or 0.0])
        axes["noise.seed"] = lists.get("noise.seed", [spec["noise.seed"] or 0])
        a_priori = spec["stop.tau"] is not None and spec["stop.rule"] in (None, "a-priori")
        if not a_priori and "stop.tau" in several:
            raise InputError(f"--tau: belongs to the a priori rule, not to --rule {spec['stop.rule']}.")
        taus = sorted(lists.get("stop.tau", [spec["stop.tau"]])) if a_priori else []
        return cls(path, spec, grid(axes), checkpoint_every, tuple(taus))

    def plan(self, spec: Spec) -> Plan:
        plan = Plan(spec, self.checkpoint_every, paraview=False)
        if not spec.knows_stop_index:
            if spec["stop.rule"] == "a-priori" and len(self.taus) > 1:
                raise InputError("--tau: a list needs every k(delta) beforehand, so give numbers for alpha and delta.")
            return plan
        # One step more than the largest k(δ) gives its error_next.
        limit, longest = spec["iteration.steps"], spec.stop_index()
        steps = min(k for k in (limit, None if longest is None or self.past_rule else longest + 1) if k is not None)
        indices = {spec.stop_index(tau) for tau in self.taus}
        keep = tuple(sorted(k for k in indices if k is not None and k <= steps))
        return replace(plan, spec=spec.override({"iteration.steps": steps}), past_rule=True, keep=keep)

    def rows(self) -> list[Row]:
        rows = [row for member in self.members for row in self._rows_of(member)]
        return sorted(
            rows, key=lambda r: (r["cells"], r["refine"], -(r["alpha"] or 0), -r["delta"], r["tau"], r["seed"])
        )

    def _rows_of(self, member: Member) -> list[Row]:
        spec, state, summary = member.plan.spec, member.state(), member.folder.summary() or {}
        by_step = dict(enumerate([summary.get("start", {}), *member.folder.history()]))
        keys = ("noise.delta", "noise.seed", "iteration.alpha", "mesh.cells", "mesh.refine", "stop.rule")
        common = {key.partition(".")[2]: spec[key] for key in keys} | {"status": state, "run": f"runs/{member.name}"}
        common["smoothness"] = summary.get("smoothness") or None
        common["rule"] = summary.get("rule", spec["stop.rule"])
        if spec["iteration.alpha"] == AUTO:
            common["alpha"] = by_step.get(1, {}).get("alpha")
        if isinstance(spec["mesh.cells"], list):
            common["cells"] = max(spec["mesh.cells"])
        integrals = summary.get("kept_integrals", {}) | {str(summary.get("result_index")): summary.get("integrals")}
        rows = []
        for tau in self.taus or [None]:
            if spec.knows_stop_index:
                stop, last = spec.stop_index(tau), member.plan.last_step()
                k = last if stop is None else min(stop, last)
                result = by_step.get(k, {})
            else:
                result = summary if state == "finished" else {}
                stop, k = result.get("stop_index"), result.get("result_index", -2)
            values = {"tau": tau, "stop_index": stop, "result_index": k if result else None}
            values["ended_at"] = k if result and k != stop else None  # by --steps, before the rule fired
            values |= {name: result.get(name) for name in ("error", "misfit")}
            if summary.get("relative_error") and result:
                values["relative_error"] = result["error"] * summary["relative_error"] / summary["error"]
            values |= integral_columns(integrals.get(str(k)))
            rows.append(common | values | {"error_next": by_step.get(k + 1, {}).get("error")})
        return rows
