"""The checkpoints and kept controls of a run folder."""

import uuid
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from bregman_hpc.errors import InputError
from bregman_hpc.mesh.vertices import Vertices
from bregman_hpc.method.iterate import Iterate, Snapshot
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.arrays import Damaged, read_arrays, write_arrays
from bregman_hpc.runs.files import writing
from bregman_hpc.runs.folder import RunFolder, step_file, step_files
from bregman_hpc.runs.patience import exists


class Store:
    def __init__(self, folder: RunFolder, vertices: Vertices, warn: Callable[[str], None]) -> None:
        self.folder, self.vertices, self.comm, self.warn = folder, vertices, vertices.comm, warn
        self.last_saved: int | None = None
        self._damaged: set[Path] = set()

    def matches_mesh(self) -> bool:
        """False if the stored vertices are missing or damaged. An error if they are another mesh's."""
        if not on_root(self.comm, lambda: exists(self.folder.vertices_file)):
            return False
        try:
            stored = read_arrays(self.folder.vertices_file, self.vertices)["coordinates"]
        except Damaged:
            return False
        ours, box = self.vertices.coordinates, self.vertices.box
        # Along each axis: a tiny part of the mesh's extent, and the rounding of coordinates far from the origin.
        allowed = 1e-10 * (box[1] - box[0]) + 16 * np.spacing(np.abs(box).max(axis=0))
        moved = stored.shape != ours.shape or np.any(np.abs(stored - ours) > allowed)
        if self.comm.allreduce(int(moved)):
            raise InputError(
                f"{self.folder.vertices_file}: belongs to another mesh than {self.folder.plan_file} gives."
            )
        return True

    def prepare(self) -> None:
        """Store the vertices once, which also tries the disk before the first step. Clear away half-written files."""
        has_vertices = self.matches_mesh()
        on_root(self.comm, lambda: self._remove(self.folder.path.glob("**/.*.tmp")))
        self._set_aside()
        if not has_vertices:
            write_arrays(self.folder.vertices_file, self.vertices, {"coordinates": self.vertices.coordinates})

    def save(self, snapshot: Snapshot) -> None:
        """Write a checkpoint, read it back, and only then remove the earlier ones but the last. Later ones stay."""
        k, before = snapshot["k"], self.last_saved
        self._write(self.folder.checkpoints, snapshot)
        self.last_saved = k
        old = [path for i, path in self.steps(self.folder.checkpoints).items() if i < k and i != before]
        on_root(self.comm, lambda: self._remove(old))

    def keep(self, step: Iterate) -> None:
        self._write(self.folder.controls, step.snapshot())

    def latest(self, up_to: float = np.inf) -> Snapshot | None:
        snapshot = self.newest(self.folder.checkpoints, up_to)
        self.last_saved = snapshot["k"] if snapshot else None
        return snapshot

    def newest(self, where: Path, up_to: float) -> Snapshot | None:
        """The latest sound snapshot in a folder, up to a step."""
        for k, path in reversed(self.steps(where).items()):
            try:
                if k <= up_to:
                    return read_arrays(path, self.vertices)
            except Damaged as error:
                self._damaged.add(path)
                self.warn(f"Warning: {error}. Going back to the one before it, or to the start.")
        return None

    def steps(self, where: Path) -> dict[int, Path]:
        return on_root(self.comm, lambda: step_files(where))

    def _write(self, where: Path, snapshot: Snapshot) -> None:
        self._set_aside()
        links = {"coordinates": f"../{self.folder.vertices_file.name}"}
        write_arrays(step_file(where, snapshot["k"]), self.vertices, snapshot, links)

    def _set_aside(self) -> None:
        """Damaged files get another name, so that nothing overwrites or prunes them. Only a writer does this."""

        def rename() -> None:
            for path in self._damaged:
                with writing(path):
                    path.rename(path.with_name(f"{path.name}.{uuid.uuid4().hex[:8]}.damaged"))

        on_root(self.comm, rename)
        self._damaged.clear()

    def _remove(self, paths: Iterable[Path]) -> None:
        with writing(self.folder.path):
            for path in paths:
                path.unlink(missing_ok=True)
