"""A trajectory as an xarray dataset that describes itself."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from nfsolve.model.problem import Problem
from nfsolve.solver.settings import SETTINGS
from nfsolve.solver.trajectory import Trajectory
from nfsolve.version import FORMAT_VERSION, VERSION, cf_attributes

if TYPE_CHECKING:
    import xarray

#: What each variable of a saved field holds.
_LONG_NAMES = {
    "u": "neural field",
    "t": "time",
    "sample": "number of the noise's path, from 0",
    "population": "population",
    "x": "position",
    **{f"x{axis}": f"position along axis {axis}" for axis in (1, 2, 3)},
    "triangles": "nodes at the corners of each triangle, from 0",
    "vertex": "index of the node in the mesh file, from 0; -1 where refining added it",
}


def _noise_attributes(problem: Problem) -> dict[str, str]:
    found = {}
    for noise in problem.noise:
        name = problem.fields[noise.field]
        found[f"noise_{name}_amplitude"] = noise.text
        found[f"noise_{name}_covariance"] = noise.covariance.text if noise.covariance else "white"
        found["calculus"] = "stratonovich" if problem.stratonovich else "ito"
    return found


def _attributes(trajectory: Trajectory, estimated_error: float | None) -> dict[str, Any]:
    problem = trajectory.problem
    attributes = {
        "format_version": FORMAT_VERSION,
        "nfsolve_version": VERSION,
        "problem": problem.name,
        "domain": str(problem.domain),
        **{"_".join(term.key): term.text for term in problem.terms},
        **{f"data_{name}": text for name, text in problem.data.descriptions().items()},
        "equations": "\n".join(f"{key}: {text}" for key, text in problem.lines.items()) or None,
        **{f"parameter_{name}": value for name, value in problem.parameters.items()},
        **{name: value for name, value in asdict(trajectory.settings).items() if SETTINGS[name].swept},
        **_noise_attributes(problem),
        "seed": trajectory.settings.seed if problem.noise else None,
        "operator": trajectory.operator,
        "rhs_evaluations": trajectory.rhs_evaluations,
        "estimated_error": estimated_error,
    }
    return {key.replace("/", "_"): value for key, value in attributes.items() if value is not None}


def field_dataset(trajectory: Trajectory, estimated_error: float | None = None) -> "xarray.Dataset":
    """The variable `u`, with the problem, the settings and any estimate of the error as attributes."""
    import xarray

    nodes = trajectory.space.nodes.array
    domain = trajectory.problem.domain
    space = "x" if domain.dimension == 1 else "node"
    coordinates: dict[str, Any] = {"t": trajectory.t}
    if trajectory.settings.samples:
        coordinates = {"sample": np.arange(trajectory.settings.samples), "t": trajectory.t}
    if trajectory.problem.populations:
        coordinates["population"] = np.array(trajectory.problem.populations, dtype=object)
    variables: dict[str, Any] = {"u": ((*coordinates, space), trajectory.as_given)}
    coordinates |= {name: (space, x) for name, x in domain.coordinates("x", nodes).items()}
    if (triangles := trajectory.space.triangles) is not None:
        variables["triangles"] = (("triangle", "corner"), triangles)
    if (indices := domain.file_indices(len(nodes))) is not None:
        coordinates["vertex"] = (space, indices)
    described = cf_attributes(f"Neural field {trajectory.problem.name}", "nfsolve.solve")
    dataset = xarray.Dataset(variables, coordinates, described | _attributes(trajectory, estimated_error))
    for name, variable in dataset.variables.items():
        variable.attrs["long_name"] = _LONG_NAMES[str(name)]
        variable.encoding["_FillValue"] = None  # nothing is missing, and CF forbids it in a coordinate
    return dataset
