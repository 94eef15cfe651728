"""Small meshes, and a problem to put on them."""

import numpy as np

import nfsolve

FIELD = {"time": [0, 0.5], "kernel": "exp(-r^2)", "firing_rate": "tanh(u)", "initial": "x1"}
CORNERS = np.array([[x, y, z] for x in (0.0, 1) for y in (0.0, 1) for z in (0.0, 1)])
SIDES = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
HALVES = SIDES[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


def obj(folder, points, faces, name="mesh.obj"):
    lines = [f"v {x!r} {y!r} {z!r}" for x, y, z in np.asarray(points, dtype=float).tolist()]
    (folder / name).write_text(
        "\n".join(lines + ["f " + " ".join(str(i + 1) for i in face) for face in faces])
    )
    return {"mesh": str(folder / name)}


def square(parts, bend=lambda s, t: (s, t, 0 * s)):
    s, t = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-1, 1, parts + 1)] * 2, indexing="ij"))
    index = np.arange((parts + 1) ** 2).reshape(parts + 1, -1)[:-1, :-1].reshape(-1, 1)
    return np.stack(bend(s, t), axis=1), index + np.array([0, parts + 1, parts + 2, 1])


def on(domain, **keys):
    return nfsolve.Problem(domain=domain, **FIELD | keys)
