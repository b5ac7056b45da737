"""Whole runs on miniatures of a problem and of its variants, each remembered once it is done."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, cast

import numpy as np

from bregman_hpc.method.iteration import Iteration
from bregman_hpc.method.rules.base import solve
from bregman_hpc.method.rules.prediction import GCV, WEIGHT, Risk
from bregman_hpc.model.discretisation import Discretisation
from bregman_hpc.model.recipe import Recipe
from bregman_hpc.parallel import on_root
from bregman_hpc.trust.dense import Box
from bregman_hpc.trust.miniature import Miniature

# Looser steps are faster, but differences between trials must show the variants and not the tolerance.
_TOLERANCE = 1e-4
# The sizes of a sketch. The next is taken while a trial fits more than the given share of its directions.
_SKETCH_SIZES, _CROWDED = (64, 128, 256), 0.4


@dataclass(frozen=True)
class Variant:
    """What a trial may change: some parameters' values, the sensors, the smoothness and the bounds.

    With `steps` it takes that many, and otherwise the rule chooses. Without `guard`, the rule trusts the model.
    """

    values: Mapping[str, float] = field(default_factory=dict)
    dropped: tuple[str, ...] = ()
    length: float = 0.0
    without: str | None = None
    steps: int | None = None
    guard: bool = True


class Trial(NamedTuple):
    k: int
    residual: np.ndarray  # in units of σ, or of the data where that is not known
    freedom: float  # the fit's degrees of freedom
    control: np.ndarray  # u on the bins
    is_doubted: bool

    def variance(self, is_known: bool) -> float:
        """Of an entry of the residual."""
        return 1.0 if is_known else self.residual @ self.residual / max(len(self.residual) - self.freedom, 1) or 1.0

    def risk(self, variance: float = 1.0) -> float:
        return float(self.residual @ self.residual) / variance + 2 * WEIGHT * self.freedom

    def score(self, is_known: bool) -> float:
        """The risk, or for an unknown σ what cross-validation has in its place. Differences of 1 hardly matter."""
        count, square = len(self.residual), float(self.residual @ self.residual)
        if is_known:
            return self.risk()
        return count * math.log(max(square, 1e-300) / max(1 - WEIGHT * self.freedom / count, 1e-3) ** 2)


class Trials:
    """`delta` is 0 if the noise is not known. `ledger` holds the results as plain data, and may hold some already.

    They run on the recipe's coarse mesh, if it has one. Rank 0 does each, so that all ranks get the same.
    """

    def __init__(
        self, recipe: Recipe, model: Discretisation, delta: float, ledger: dict[str, Any], pause: Callable[[], object]
    ) -> None:
        self.recipe, self.is_known, self.comm = recipe, bool(delta), model.domain.comm
        self._model, self._delta, self._ledger, self._pause = model, delta, ledger, pause
        self._miniatures: dict[str, Miniature] = {}

    def __call__(self, variant: Variant) -> Trial:
        key = json.dumps(vars(variant))
        if key not in self._ledger:
            miniature = self.miniature(variant)
            self._pause()
            self._ledger[key] = on_root(self.comm, lambda: self._run(miniature, variant))
        k, residual, freedom, control, is_doubted = self._ledger[key]
        return Trial(k, np.array(residual), freedom, np.array(control), is_doubted)

    def score(self, variant: Variant) -> float:
        return self(variant).score(self.is_known)

    def is_crowded(self) -> bool:
        """Whether the data show more of the control than the largest sketch can hold. It settles the sketch's size."""
        for size in _SKETCH_SIZES[_SKETCH_SIZES.index(self._size) :]:
            if size != self._size:
                self._ledger.clear()
                self._ledger["size"], self._miniatures = size, {}
            plain = self(Variant())
            if plain.freedom <= _CROWDED * len(plain.residual) or self.miniature(Variant()).is_whole:
                return False
        return True

    def miniature(self, variant: Variant) -> Miniature:
        key = json.dumps([variant.values, variant.dropped])
        if key not in self._miniatures:
            if len(self._miniatures) > 1:  # the first is the problem's own
                self._miniatures.popitem()
            model = self._small(variant)
            bins = next((other.bins.with_bounds_of(model.penalty) for other in self._miniatures.values()), None)
            with model.pausing(self._pause):
                self._miniatures[key] = Miniature.of(model, self._size, bins)
        return self._miniatures[key]

    def extent(self) -> tuple[float, float]:
        """The longest side of the control's domain, and the distance of neighbouring bins."""
        return self.miniature(Variant()).bins.extent()

    @property
    def _size(self) -> int:
        return int(self._ledger.get("size", _SKETCH_SIZES[0]))

    def _small(self, variant: Variant) -> Discretisation:
        model, is_own = self._model, not (variant.values or variant.dropped)
        if is_own and model.coarser:
            return model.coarser.model.with_data_of(model)
        recipe = self.recipe.changed(variant.values).without(variant.dropped)
        if small := recipe.coarse_model():
            return small.with_data_of(model)
        return model if is_own else recipe.on(recipe.domain).with_data_of(model)

    def _run(self, miniature: Miniature, variant: Variant) -> list[Any]:
        model, delta = miniature.model(variant.length, variant.without), self._delta * miniature.delta
        if miniature.is_whole:  # the same σ, for the readings that are left
            delta *= miniature.source.observation.noise_per_sigma / self._model.observation.noise_per_sigma
        rule = Risk(delta) if delta else GCV()
        rule.is_guarded = variant.guard
        iteration: Iteration = Iteration(model, "auto", tolerance=_TOLERANCE)
        step = solve(iteration, rule if variant.steps is None else None, variant.steps).step
        prox = cast(Box, step.prox)
        spectrum = model.forward.spectrum(prox.inactive_mass(step.q))
        assert spectrum
        residual = (step.point.y - model.data) / (delta / math.sqrt(len(model.data)) or 1)
        control = miniature.bins.smoothed(prox.values(step.q), variant.length)
        freedom = float(-np.expm1(-step.gamma * spectrum[0]).sum())
        return [step.k, residual.tolist(), freedom, control.tolist(), bool(rule.doubts)]
