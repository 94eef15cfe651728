"""A least-squares line through log errors, with the uncertainty of its slope."""

import math
from functools import cache, cached_property
from operator import mul

from scipy.special import stdtrit


@cache
def _student(freedom: int, confidence: float) -> float:
    return float(stdtrit(freedom, (1 + confidence) / 2))


class Line:
    """y = intercept - rate * x, through two or more points. Plain floats beat NumPy at these sizes."""

    def __init__(self, x: list[float], y: list[float]) -> None:
        self.points = len(x)
        self.centre, self.level = sum(x) / self.points, sum(y) / self.points
        self.span = x[-1] - x[0]
        self._dx = [value - self.centre for value in x]
        self._xx: float = sum(map(mul, self._dx, self._dx))
        dy = [value - self.level for value in y]
        rate: float = -sum(map(mul, self._dx, dy)) / self._xx
        self.rate = rate
        self.intercept = self.level + rate * self.centre
        self.residuals = [b + rate * a for a, b in zip(self._dx, dy, strict=True)]
        self.squares: float = sum(map(mul, self.residuals, self.residuals))
        self.scatter = math.sqrt(self.squares / max(self.points - 2, 1))
        self.fall = self.rate * self.span

    def margin(self, confidence: float = 0.95) -> float:
        """Half the width of Student's interval for the rate."""
        if self.points < 3:
            return math.inf
        return _student(self.points - 2, confidence) * self.scatter / math.sqrt(self._xx)

    @property
    def drift(self) -> tuple[float, float]:
        """The change of the local rate per unit x, from a parabola, and its standard error."""
        bend, norm, squares = self._bend
        return -2 * bend, 2 * math.sqrt(squares / max(self.points - 3, 1) / norm)

    @property
    def noise(self) -> float:
        """The scatter that a smooth bend does not explain."""
        return math.sqrt(self._bend[2] / (self.points - 3)) if self.points > 4 else self.scatter

    @cached_property
    def _bend(self) -> tuple[float, float, float]:
        return self.extend([dx * dx for dx in self._dx])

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
