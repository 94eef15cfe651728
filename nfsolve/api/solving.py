"""`solve`, whose keywords and help come from the table of settings."""

import inspect
import textwrap
import warnings
from typing import Any

from nfsolve.api.solution import Solution
from nfsolve.arrays import largest
from nfsolve.errors import AccuracyWarning
from nfsolve.estimate.accuracy.search import ACCURACY_HELP, read_accuracy, search
from nfsolve.estimate.diagnostics import loose_tolerance, run_warnings
from nfsolve.estimate.simulation import simulate
from nfsolve.model.builtin import builtin
from nfsolve.model.problem import Problem
from nfsolve.solver.settings import SETTINGS, Settings, read_values


def _warn(texts: list[str]) -> None:
    for text in texts:
        warnings.warn(text, AccuracyWarning, stacklevel=3)


def solve(problem: Problem | str, *, accuracy: float | None = None, **settings: Any) -> Solution:
    """Solve a neural field equation with a projection scheme.

    Args:
        problem: A `Problem`, or the name of a built-in one: "P1" to "P6", or "P7p" to "P10p".
    {settings}

    Returns:
        The `Solution` at the output times.

    Raises:
        InputError: If the problem or a setting cannot be used. It is a ValueError.
        BlowUpError: If the stepper cannot reach the end. It is an ArithmeticError.

    Example:
        >>> solution = solve("P1", scheme="chebyshev-collocation", n=32, tolerance=1e-10)
        >>> solution.error("sup") < 1e-7
        True
        >>> solve("P1", accuracy=1e-6).estimated_error < 1e-6
        True
    """
    _SIGNATURE.bind(problem, **settings)
    if not isinstance(problem, Problem):
        problem = builtin(problem)
    if accuracy is not None:
        simulation, estimate, shortfall = search(problem, read_values(settings), read_accuracy(accuracy))
        _warn([*run_warnings(problem, simulation.trajectory.settings), *shortfall])
        return Solution(simulation, estimate)
    validated = Settings.read(**settings)
    validated.check(problem)
    _warn(run_warnings(problem, validated))
    solution = Solution(simulate(problem, validated))
    _warn([text for _, text in loose_tolerance(validated, largest(solution.values))])
    return solution


def _publish_settings() -> inspect.Signature:
    """Put the table of settings into the signature and the docstring of `solve`."""
    signature = inspect.signature(solve)
    parameters = [signature.parameters["problem"], signature.parameters["accuracy"]]
    lines = textwrap.wrap(f"accuracy: {ACCURACY_HELP}", 100, subsequent_indent="    ")
    for name, setting in SETTINGS.items():
        parameters.append(
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=setting.public_default)
        )
        lines += textwrap.wrap(f"{name}: {setting.description}", 100, subsequent_indent="    ")
    signature = signature.replace(parameters=parameters)
    solve.__signature__ = signature  # type: ignore[attr-defined]
    described = textwrap.indent("\n".join(lines), "    ")
    solve.__doc__ = inspect.cleandoc(solve.__doc__ or "").replace("{settings}", described)
    return signature


_SIGNATURE = _publish_settings()
