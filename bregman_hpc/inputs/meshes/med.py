"""Salome's MED. meshio fails on a family that belongs to no group."""

from pathlib import Path
from typing import Any

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.inputs.meshes.raw import NodeSet, RawMesh, SimplexBlock, decoded, grouped, not_simplices

_CORNERS = {"PO1": 1, "SE2": 2, "TR3": 3, "TE4": 4}


def read(path: Path) -> RawMesh:
    import h5py

    with h5py.File(path, "r") as file:
        name = _only(file["ENS_MAA"], "meshes")
        content = file["ENS_MAA"][name]
        width = int(content.attrs["ESP"])
        if "NOE" not in content:
            content = content[_only(content, "time steps")]
        families = content.get("FAS") or file.get(f"FAS/{name}", {})
        mesh = RawMesh("MED", content["NOE/COO"][()].reshape(width, -1).T)
        groups = _groups(families.get("ELEME", {}))
        for kind, elements in content["MAI"].items():
            if kind not in _CORNERS:
                raise not_simplices(kind)
            nodes = elements["NOD"][()].astype(np.int64).reshape(_CORNERS[kind], -1).T - 1
            mesh.blocks.append(SimplexBlock(nodes))
            for family, rows in _members(elements).items():
                for group in groups.get(family, []):
                    mesh.add_named(group, nodes[rows])
                if family > 0 or (family < 0 and not groups):
                    mesh.add_numbered(np.full(len(rows), family), nodes[rows])
        groups, sets = _groups(families.get("NOEUD", {})), dict[str, list[np.ndarray]]()
        for family, rows in _members(content["NOE"]).items():
            for group in groups.get(family, []):
                sets.setdefault(group, []).append(rows)
        mesh.node_sets = [NodeSet(np.concatenate(rows), group) for group, rows in sets.items()]
    return mesh


def _only(group: Any, nouns: str) -> str:
    if len(group) != 1:
        raise InputError(f"holds {len(group)} {nouns} ({', '.join(list(group)[:10])}). Export just one.")
    return str(next(iter(group)))


def _members(items: Any) -> dict[int, np.ndarray]:
    return grouped(items["FAM"][()]) if "FAM" in items else {}


def _groups(families: Any) -> dict[int, list[str]]:
    """The names of the groups that each family belongs to."""
    return {
        int(family.attrs["NUM"]): [decoded(row.tobytes()) for row in family["GRO/NOM"][()]]
        for family in families.values()
        if "GRO" in family
    }
