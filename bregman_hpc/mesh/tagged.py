"""A rank's share of a tagged mesh, as plain arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from bregman_hpc.mesh.vertices import Vertices

REGIONS, SIDES = "Cell Sets", "Face Sets"  # Firedrake's labels


@dataclass(frozen=True)
class Tagging:
    """Simplices with the same tags form a group. `groups` flags the groups of each tag, and of "all"."""

    groups: Mapping[int | str, np.ndarray]
    names: Mapping[str, int] = field(default_factory=dict)

    @property
    def tags(self) -> list[int]:
        return sorted(tag for tag in self.groups if isinstance(tag, int))


@dataclass(frozen=True)
class TaggedCells:
    """`facets` lists the tagged and the outer facets, each as a cell and the corner of it that lies opposite."""

    vertices: Vertices
    cells: np.ndarray
    cell_group: np.ndarray
    facets: np.ndarray
    facet_group: np.ndarray
    regions: Tagging
    sides: Tagging

    def facet_corners(self) -> np.ndarray:
        n = self.cells.shape[1]
        others = np.array([np.delete(np.arange(n), corner) for corner in range(n)])
        return self.cells[self.facets[:, :1], others[self.facets[:, 1]]]


def grouped(count: int, members: Mapping[int | str, np.ndarray]) -> tuple[np.ndarray, dict[int | str, np.ndarray]]:
    """The group of each of `count` simplices, and the groups of each tag, from the simplices that it holds."""
    group, used = np.zeros(count, np.int64), 1
    for rows in members.values():
        new, distinct = _renumbered(group[rows])
        group[rows], used = used + new, used + distinct
    group, distinct = _renumbered(group)
    flags = {tag: np.bincount(group[rows], minlength=distinct) > 0 for tag, rows in members.items()}
    return group.astype(np.min_scalar_type(distinct)), flags


def _renumbered(labels: np.ndarray) -> tuple[np.ndarray, int]:
    """Small numbers as 0, 1, 2, … in the same order, and how many differ."""
    is_used = np.bincount(labels) > 0
    return (np.cumsum(is_used) - 1)[labels], int(is_used.sum())
