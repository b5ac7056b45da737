"""The distance between the results on two meshes, which holds no regularisation error."""

import firedrake as fd

from bregman_hpc.mesh.fields import vertex_values
from bregman_hpc.method.step import Step
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.files import write_record
from bregman_hpc.runs.loading import Run
from bregman_hpc.studies.refinement import COMPARISON
from bregman_hpc.studies.study import Member


def compare(coarser: Member, member: Member, fine: Step) -> None:
    """Nested meshes represent the coarse λ and y exactly, and then both distances are exact."""
    discrete, comm = fine._discrete, fine.problem.mesh.comm
    coarse = Run(coarser.folder.path, comm).step()

    def on_fine_mesh(function: fd.Function) -> fd.Function:
        return vertex_values(discrete.domain, discrete.domain.cells, function)

    record = {
        "coarser": coarser.name,
        "control": discrete.projection.compare(on_fine_mesh(coarse.multiplier), fine._q).distance,
        "state": discrete.domain.cells.norm(on_fine_mesh(coarse.state) - fine._point.y),
    }
    on_root(comm, lambda: write_record(member.folder.path / COMPARISON, record))
