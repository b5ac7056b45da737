"""The distance between the results on two meshes, which holds no regularisation error."""

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.errors import BregmanError
from bregman_hpc.fields.points import transferred
from bregman_hpc.parallel import on_root
from bregman_hpc.runs.files import write_record
from bregman_hpc.runs.loading import Run
from bregman_hpc.studies.refinement import COMPARISON
from bregman_hpc.studies.study import Member


def compare(coarser: Member, member: Member, fine: Step) -> None:
    """Nested meshes represent the coarse λ and y exactly, and then both distances are exact."""
    domain = fine.model.domain
    coarse = Run(coarser.folder.path, domain.comm).step()
    functions = np.column_stack([coarse.q, coarse.state_values])
    q, state = np.ascontiguousarray(transferred(coarse.model.domain, functions, domain.vertices.coordinates).T)
    if domain.comm.allreduce(int(np.isnan(q).any())):
        raise BregmanError(f"The mesh of {coarser.name} does not cover that of {member.name}.")
    record = {
        "coarser": coarser.name,
        "control": fine.model.penalty.prox(coarse.gamma).compare(q, fine.q, fine.prox).distance,
        "state": domain.cells.norm(state - fine.state_values),
    }
    on_root(domain.comm, lambda: write_record(member.folder.path / COMPARISON, record))
