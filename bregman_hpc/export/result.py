"""A step's control and state at some places."""

from itertools import islice
from math import prod

import numpy as np

from bregman_hpc.api.step import Step
from bregman_hpc.errors import InputError
from bregman_hpc.export.dataset import Dataset, Variable
from bregman_hpc.export.places import MOST_VALUES, Places
from bregman_hpc.model.control.histories import Histories
from bregman_hpc.model.time import instants
from bregman_hpc.runs.units import Units


def result_at(step: Step, places: Places, units: Units, title: str) -> tuple[Dataset, list[str]] | None:
    """The values, and sentences on what they mean. All ranks work together, and all but the first get None.

    A control that varies in time is given at the end of each time step, and so is its state.
    """
    model, pieces, control = step.model, step.control.pieces, step.model.penalty
    is_timed = isinstance(control, Histories) or pieces[0].layer.time is not None
    times = instants(model.time)[1:] if model.time and is_timed else None
    sizes = ({} if times is None else {"t": len(times)}) | places.sizes
    if (count := prod(sizes.values())) > MOST_VALUES and times is not None:
        raise InputError(f"all times make {count:,} values, and the limit is {MOST_VALUES:,}. Use a smaller --grid.")
    inside = ~np.isnan(places.state(model.domain.vertices.zeros()))
    if times is None:
        last = model.forward.state(control.prox(step.gamma).load(step.q))
        states = [] if last is None else [places.state(last)]
    else:
        states = [places.state(state) for state in islice(model.states(step.q, step.gamma), 1, None)]
    if isinstance(control, Histories):
        values = control.table(control.nodal(pieces)[0])[1:]
    else:
        values = np.array([places.control(piece) for piece in pieces])
    if model.domain.comm.rank:
        return None

    shape, notes = tuple(sizes.values()), []
    coordinates = {a: Variable((along,), x, a, units["length"]) for a, (along, x) in places.coordinates.items()}
    if times is not None:
        coordinates["t"] = Variable(("t",), times, "time", units["time"])
    elif model.time:
        notes.append(f"The state is that at the end, t = {model.time.end:g}.")
    if isinstance(control, Histories):
        names = [f"control_{layer.name}" for layer in control.layers] if pieces[1:] else ["control"]
        fields = {name: Variable(("t",), x, name, units["control"]) for name, x in zip(names, values.T, strict=True)}
    else:
        if (is_idle := np.isnan(values[0]) & inside).any():
            notes.append(f"The control does not act at {is_idle.sum():,} of the points, and is 0 there.")
        values[:, is_idle] = 0
        fields = {"control": Variable(tuple(sizes), values.reshape(shape), "control", units["control"])}
    if outside := (~inside).sum():
        notes.append(f"{outside:,} of the points lie outside the mesh, and have no values.")
    if states:
        fields["state"] = Variable(tuple(sizes), np.reshape(states, shape), "state", units["state"])
    inside = np.broadcast_to(inside.reshape(tuple(places.sizes.values())), shape)
    return Dataset(sizes, inside, coordinates, fields, title, places.names), notes
