"""A user's forms: checked once, and made into S on their own mesh or a coarser level."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import firedrake as fd
import numpy as np
import ufl
from firedrake.mg.ufl_utils import ReconstructionError
from scipy import sparse
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.algorithms.analysis import extract_arguments, has_type
from ufl.algorithms.check_arities import ArityMismatch, check_integrand_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from bregman_hpc.errors import InputError, Unresolved
from bregman_hpc.fields.evaluation import named
from bregman_hpc.mesh.domain import Domain, Part
from bregman_hpc.mesh.patch import Patch
from bregman_hpc.model import tabulated
from bregman_hpc.model.built_in import patch_of
from bregman_hpc.model.control.space import ControlSpace
from bregman_hpc.model.forms.form_map import FormMap
from bregman_hpc.model.forms.observation import PolynomialObservation, flattened
from bregman_hpc.model.forms.polynomials import Polynomials
from bregman_hpc.model.nodal import NodalSpace
from bregman_hpc.model.observation import MeshObservation
from bregman_hpc.model.sensors import SensorObservation, Sensors
from bregman_hpc.model.statement import Mapped, Statement

# An observed expression with rough coefficients is projected onto polynomials this many degrees above the state's.
_EXTRA_DEGREES = 2


@dataclass(frozen=True)
class Forms:
    """The arguments of `Problem.from_forms` that make S. `load` and `observed` hold trial functions."""

    a: Any
    load: Any
    observed: Any
    bcs: Sequence[Any]
    source: Any
    solver_parameters: Mapping[str, Any] | None
    nullspace: Any

    @classmethod
    def of(
        cls,
        a: Any,
        load: Callable[[Any, Any], Any],
        *,
        observe: Callable[[Any], Any] | None,
        bcs: Any,
        source: Any,
        solver_parameters: Mapping[str, Any] | None,
        nullspace: Any,
    ) -> Self:
        spaces = [argument.function_space() for argument in _arguments(a)]
        if not isinstance(a, ufl.Form) or len(spaces) != 2 or spaces[0] != spaces[1]:
            raise InputError("must be a bilinear form, with its trial and test functions in the same space.", "a")
        if any(space.ufl_element().family() == "Real" for space in spaces[0]):
            raise InputError("cannot have a Real subspace. To fix the mean of a field, give nullspace instead.", "a")
        y, v, mesh = fd.TrialFunction(spaces[0]), fd.TestFunction(spaces[0]), a.ufl_domains()[0]
        _require_linear("a", a, (v, y), "both its trial and its test function")
        u = fd.TrialFunction(fd.FunctionSpace(mesh, "CG", 1))
        loading = _called("load", load, u, v)
        if not isinstance(loading, ufl.Form):
            raise InputError(f"must return a form, such as u * v * dx, not {type(loading).__name__}.", "load")
        _require_linear("load", loading, (v, u), "both u and v. Known terms belong into source")
        observed = y if observe is None else _called("observe", observe, y)
        observed = ufl.as_tensor(observed) if isinstance(observed, list | tuple) else observed
        if not isinstance(observed, ufl.core.expr.Expr):
            raise InputError(f"must return a UFL expression of y, not {type(observed).__name__}.", "observe")
        _require_linear("observe", observed, (y,), "y. Take a constant term out of the target instead")
        if has_type(observed, ufl.classes.GeometricFacetQuantity):
            raise InputError("must have a value inside the cells, so write a normal as a vector of its own.", "observe")
        if source is not None and [argument.function_space() for argument in _arguments(source)] != spaces[:1]:
            raise InputError("must be a linear form in the test function of a, such as f * v * dx.", "source")
        bcs = [bcs] if isinstance(bcs, fd.DirichletBC) else list(bcs or ())
        if not all(isinstance(bc, fd.DirichletBC) and _whole_space(bc) == spaces[0] for bc in bcs):
            raise InputError("must be DirichletBCs on the space of a, or on its subspaces.", "bcs")
        return cls(a, loading, observed, bcs, source, solver_parameters, nullspace)

    @property
    def mesh(self) -> fd.MeshGeometry:
        return self.a.ufl_domains()[0]

    def acts_on(self) -> tuple[Part | None, Part | None]:
        """The region or the boundary over which the load form integrates."""
        integrals = self.load.integrals()
        kinds = {integral.integral_type() for integral in integrals}
        tags = [np.atleast_1d(integral.subdomain_id()).tolist() for integral in integrals]
        part = tuple(dict.fromkeys(tag if isinstance(tag, int) else "all" for some in tags for tag in some))
        if len(kinds) > 1 or (kinds == {"interior_facet"} and "all" in part):
            raise InputError(
                "must integrate over cells (dx), the boundary (ds) or tagged facets (dS), and one only.", "load"
            )
        whole = "all" if part == ("all",) else part
        return (whole, None) if kinds == {"cell"} else (None, whole)

    def __call__(self, space: NodalSpace, control: ControlSpace, statement: Statement) -> Mapped:
        domain, s = space.domain, statement
        forms, shape = self._on(domain), self.observed.ufl_shape
        support = self._support(domain, control.layers[0].patch)
        polynomials = Polynomials(domain, self._degree(), int(np.prod(shape)))
        observation: MeshObservation
        if isinstance(s.target, Sensors):
            if shape:
                raise InputError(f"must give a scalar for Sensors, but has the shape {shape}.", "observe")
            with named("sensors"):
                observation = sensors = SensorObservation(domain, s.target, None, s.exclude)
            reader = sparse.csr_array(polynomials.evaluation(sensors.points) * (1 / sensors.sigma[:, None]))
            target = sensors.values / sensors.sigma
        else:
            patch, reader = patch_of(domain, "target", s.target_region, s.target_boundary), None
            observation = field = PolynomialObservation(polynomials, patch)
            with named("target"):
                target = field.interpolated(s.target, shape)
        forward = FormMap(forms, support, control, observation, polynomials, reader)
        return Mapped(tabulated.where_it_pays(forward, control, observation), observation, target)

    def _on(self, domain: Domain) -> Self:
        """A coarse level is small and is solved on hundreds of times, so it is factorised."""
        if domain.mesh is self.mesh:
            return self
        try:
            moved = {
                name: domain.lowered(getattr(self, name)) for name in ("a", "load", "observed", "source", "nullspace")
            }
            return replace(self, bcs=list(map(domain.lowered, self.bcs)), solver_parameters=None, **moved)
        except (ReconstructionError, NotImplementedError) as error:
            raise Unresolved(f"the forms have no coarse version: {error}") from None

    def _support(self, domain: Domain, controlled: Patch) -> Patch:
        region, boundary = self.acts_on()
        part = boundary if region is None else region
        assert part is not None
        with named("load"):
            support = domain.side(part) if region is None else domain.region(part)
        is_alike = support.is_boundary == controlled.is_boundary
        if not is_alike or domain.comm.allreduce(int(not domain.within(controlled, part).all())):
            name = "control_boundary" if controlled.is_boundary else "control_region"
            raise InputError("reaches beyond what load integrates over. Leave it out to take all of that.", name)
        return support

    def _degree(self) -> int:
        highest = self.a.arguments()[0].ufl_element().embedded_superdegree + _EXTRA_DEGREES
        return max(1, min(int(estimate_total_polynomial_degree(expand_derivatives(self.observed))), highest))


def _arguments(form: Any) -> Sequence[Any]:
    try:
        return form.arguments() if isinstance(form, ufl.BaseForm) else ()
    except ValueError:  # such as arguments of the same number on different spaces
        return ()


def _called(name: str, function: Any, *arguments: Any) -> Any:
    if not callable(function) or isinstance(function, ufl.BaseForm | ufl.core.expr.Expr):
        raise InputError(f"must be a function of {'u and v' if arguments[1:] else 'y'}, as a lambda is.", name)
    return function(*arguments)


def _require_linear(name: str, given: Any, arguments: tuple[Any, ...], words: str) -> None:
    try:
        expanded = remove_complex_nodes(expand_derivatives(given))
        terms = (
            [part.integrand() for part in expanded.integrals()] if isinstance(given, ufl.Form) else flattened(expanded)
        )
        for term in terms:
            if not isinstance(term, ufl.classes.Zero):
                check_integrand_arity(term, arguments)
        is_linear = set(extract_arguments(expanded)) == set(arguments)
    except (ArityMismatch, ValueError):
        is_linear = False
    if not is_linear:
        raise InputError(f"must be linear in {words}.", name)


def _whole_space(bc: fd.DirichletBC) -> Any:
    space = bc.function_space()
    while space.parent is not None:
        space = space.parent
    return space
