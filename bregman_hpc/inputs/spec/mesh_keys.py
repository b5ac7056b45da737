"""The keys of [mesh] that belong to a mesh file."""

from bregman_hpc.inputs.spec.checks import Check, text

MESH_FILE: dict[str, Check] = {"file": text}
