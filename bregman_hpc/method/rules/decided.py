"""A rule's decision, once it has been made elsewhere."""

from collections.abc import Sequence
from typing import Any

from bregman_hpc.method.iterate import Iterate, Snapshot
from bregman_hpc.method.rules.base import Builtin, Stop


class Decided(Builtin):
    """It stops at step k, and says what the rule that chose it did."""

    def __init__(self, k: int, reason: str, doubts: Sequence[str], findings: dict[str, Any]) -> None:
        self._k, self._reason, self.doubts, self._findings = k, reason, tuple(doubts), findings

    def __call__(self, step: Iterate) -> Stop | None:
        return Stop(self._reason, step) if step.k >= self._k else None

    def findings(self) -> dict[str, Any]:
        return self._findings

    def snapshot(self) -> Snapshot:
        return {"decided": {"k": self._k, "reason": self._reason, "doubts": self.doubts, "findings": self._findings}}
