"""The distance between the results on two meshes, which holds no regularisation error."""

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.errors import BregmanError
from bregman_hpc.fields.points import transferred
from bregman_hpc.mesh.domain import Domain
from bregman_hpc.model.control.space import Piece, distance
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.files import write_record
from bregman_hpc.runs.loading import Run
from bregman_hpc.runs.sources import Source
from bregman_hpc.studies.refinement import COMPARISON
from bregman_hpc.studies.study import Member


def compare(source: Source, coarser: Member, member: Member, fine: Step) -> None:
    """Nested meshes represent the coarse λ and y exactly, and then both distances are exact."""
    domain = fine.model.domain
    coarse = Run(coarser.folder.path, domain.comm, problem=source).step()

    def moved(origin: Domain, x: np.ndarray, target: Domain) -> np.ndarray:
        values = transferred(origin, x[:, None], target.vertices.coordinates)[:, 0]
        if domain.comm.allreduce(int(np.isnan(values).any())):
            raise BregmanError(f"The mesh of {coarser.name} does not cover that of {member.name}.")
        return values

    pieces = [
        Piece(
            own.layer,
            own.projection.with_threshold(other.projection.threshold),
            moved(other.layer.domain, other.values, own.layer.domain),
        )
        for own, other in zip(fine.control.pieces, coarse.control.pieces, strict=True)
    ]
    record = {
        "coarser": coarser.name,
        "control": distance(pieces, fine.control.pieces),
    }
    if coarse.state_values is not None:
        record["state"] = domain.cells.norm(moved(coarse.model.domain, coarse.state_values, domain) - fine.state_values)
    on_root(domain.comm, lambda: write_record(member.folder.path / COMPARISON, record))
