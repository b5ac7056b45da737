"""The integrals of a control against weights, exact on cut cells."""

from collections.abc import Mapping, Sequence

from bregman_hpc.cutcells.projection import Reference
from bregman_hpc.fields.evaluation import Field, linear_part, named
from bregman_hpc.model.control.space import Layer, Piece

TOTAL = "total"


class Integrals:
    """`weights` are the fields by name. The first is `total`, with the weight 1. A table's gaps weigh nothing."""

    def __init__(self, layers: Sequence[Layer], weights: Mapping[str, Field]) -> None:
        self.weights: dict[str, Field] = {TOTAL: 1.0, **weights}
        self._kept = {}
        for name, field in weights.items():
            with named(f"integrals.{name}"):
                self._kept[name] = [weight_on(layer, field) for layer in layers]

    def of(self, pieces: Sequence[Piece]) -> dict[str, float]:
        """All ranks ask together."""
        return {
            name: sum(
                layer.weight * projection.integral(values, self._kept[name][i] if name in self._kept else None)
                for i, (layer, projection, values) in enumerate(pieces)
            )
            for name in self.weights
        }


def weight_on(layer: Layer, field: Field) -> Reference:
    return Reference.of(
        layer.patch, linear_part(layer.domain, layer.patch, layer.field(field), default=0.0, exact=True)
    )
