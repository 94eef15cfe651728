"""A least-squares line through log errors, with the uncertainty of its slope."""

import math
from functools import cached_property
from operator import mul

from scipy.special import stdtrit


class Line:
    """y = intercept - rate * x, through two or more points. Plain floats beat NumPy at these sizes."""

    def __init__(self, x: list[float], y: list[float]) -> None:
        self.points = len(x)
        self.centre, self.level = sum(x) / self.points, sum(y) / self.points
        self.span = x[-1] - x[0]
        self._dx = [value - self.centre for value in x]
        self._xx = sum(map(mul, self._dx, self._dx))
        self.rate = -sum(dx * (value - self.level) for dx, value in zip(self._dx, y, strict=True)) / self._xx
        self.intercept = self.level + self.rate * self.centre
        self.residuals = [value - self.level + self.rate * dx for dx, value in zip(self._dx, y, strict=True)]
        self.squares = sum(map(mul, self.residuals, self.residuals))
        self.scatter = math.sqrt(self.squares / max(self.points - 2, 1))
        self.fall = self.rate * self.span

    def at(self, x: float) -> float:
        """The line's height at x."""
        return self.intercept - self.rate * x

    def margin(self, confidence: float = 0.95) -> float:
        """Half the width of Student's interval for the rate."""
        if self.points < 3:
            return math.inf
        return float(stdtrit(self.points - 2, (1 + confidence) / 2)) * self.scatter / math.sqrt(self._xx)

    @cached_property
    def drift(self) -> tuple[float, float]:
        """The change of the local rate per unit x, from a parabola, and its standard error."""
        bend, norm, squares = self.extend([dx * dx for dx in self._dx])
        return -2 * bend, 2 * math.sqrt(squares / max(self.points - 3, 1) / norm)

    def extend(self, z: list[float]) -> tuple[float, float, float]:
        """Add a regressor. Return its coefficient, its squared norm off the line, and the squares left."""
        mean, slope = sum(z) / self.points, sum(map(mul, z, self._dx)) / self._xx
        shape = [value - mean - slope * dx for value, dx in zip(z, self._dx, strict=True)]
        norm = sum(map(mul, shape, shape)) + 1e-300
        coefficient = sum(map(mul, shape, self.residuals)) / norm
        return coefficient, norm, max(self.squares - coefficient * coefficient * norm, 0.0)


def line_plus_floor(x: list[float], y: list[float]) -> tuple[float, float]:
    """Fit exp(y) = exp(a - rate x) + floor. Return floor / exp(min y) and the scatter left.

    Such a curve obeys y' = -rate (1 - floor exp(-y)), so y is linear in x and the integral of exp(-y).
    """
    low = min(y)
    inverse = [math.exp(low - value) for value in y]
    integral = [0.0]
    for i in range(1, len(x)):
        step = y[i - 1] - y[i]
        mean = (inverse[i] - inverse[i - 1]) / step if abs(step) > 1e-6 else inverse[i]
        integral.append(integral[-1] + mean * (x[i] - x[i - 1]))
    line = Line(x, y)
    coefficient, _, squares = line.extend(integral)
    rate = line.rate - coefficient * Line(x, integral).rate
    return coefficient / rate if rate > 0 else 0.0, math.sqrt(squares / max(len(x) - 3, 1))
