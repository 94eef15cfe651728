"""The right-hand side that a run would step, for tests of what lies inside it."""

from nfsolve.estimate.forcing import forcing_of
from nfsolve.solver.run import assemble


def system_of(problem, settings):
    return assemble(problem, settings, forcing_of(problem))
