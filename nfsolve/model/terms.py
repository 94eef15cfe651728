"""The functions in an equation. A formula, a number and a NumPy callable all get the same interface here."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar, NamedTuple

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError
from nfsolve.formulas import expression as ex
from nfsolve.formulas import parser
from nfsolve.formulas.evaluation import bind, evaluate
from nfsolve.geometry.domains import Domain
from nfsolve.model.data.names import Data

#: Points closer than this fraction of their coordinates differ only by rounding.
_SAME_POINT = 1e-13
#: A pole r^-m with a measured m below this is a logarithm. Between r = 1e-7 and 1e-11, log r measures about 0.05.
_LOGARITHMIC = 0.08
#: A pole r^-m is refused if m is this close to the dimension, since too much of its integral then lies at distances
#: that underflow. Empirical.
_BARELY_INTEGRABLE = 0.095


class Formula(NamedTuple):
    """A graph that is already read, and the text that it came from."""

    text: str
    graph: ex.Node


class Term:
    """One formula or callable, and the `key` under which the user gave it.

    Attributes:
        text: How it is shown to users.
        symbolic: A formula's graph, with its parameters as symbols. The right-hand side evaluates this.
        parameters: The values of those symbols.
        expression: The graph with the values filled in, from which smoothness and structure are read.
        function: A callable. It takes the variables first, in order, and then any parameters that it names.
    """

    # What a callable does is known only from its source file, which the config adds to the identity.
    LABELS: ClassVar = ("key", "text", "symbolic", "parameters", "function")

    def __init__(
        self,
        key: tuple[str, ...],
        source: Any,
        variables: Collection[str],
        parameters: Mapping[str, float],
        data: Data | None = None,
    ) -> None:
        self.key = key
        self.symbolic: ex.Node | None = None
        self.expression: ex.Node | None = None
        self.function: Callable[..., Any] | None = None
        self.parameters: dict[str, float] = {}
        self.arguments: list[str] = []
        self.keywords: dict[str, float] = {}
        self.text = self.text_of(source)
        if callable(source):
            self.function = source
            named = _signature(source)
            self.keywords = {name: value for name, value in parameters.items() if name in named}
            self.arguments = [name for name, required in named.items() if required and name not in parameters]
            return
        if isinstance(source, Formula):
            source = source.graph
        if not isinstance(source, ex.Node):
            reader: Callable[[str], ex.Node] = parser.parse
            if data is not None:
                reader = partial(data.parse, population=".".join(key[1:]))
            source = parser.read_symbolic(source, variables, parameters, reader)
        self.symbolic = source
        self.parameters = {name: parameters[name] for name in sorted(source.symbols.intersection(parameters))}
        self.expression = ex.with_values(source, parameters)

    @staticmethod
    def text_of(source: Any) -> str:
        if callable(source):
            return f"Python: {getattr(source, '__name__', type(source).__name__)}"
        if isinstance(source, Formula):
            source = source.text
        return " ".join(str(source).split())

    @cached_property
    def is_opaque(self) -> bool:
        """Whether it is a callable or calls one, so that only its values can be known."""
        return self.expression is None or calls_python(self.expression)

    @property
    def name(self) -> str:
        return ".".join(self.key)

    @property
    def is_zero(self) -> bool:
        return self.expression is ex.ZERO

    def _call(self, shape: tuple[int, ...], names: str, *arguments: Any) -> Array:
        """The callable's result as real numbers of the given shape."""
        assert self.function is not None
        try:
            result = self.function(*arguments, **self.keywords)
            if type(result) is np.ndarray and result.shape == shape and result.dtype == float:
                return result
            if result is None or np.iscomplexobj(result):
                raise TypeError("the result is not real")
            return np.broadcast_to(np.asarray(result, dtype=float), shape)
        except MemoryError:
            raise
        except Exception as error:
            raise InputError(
                f"the function failed ({type(error).__name__}: {error}). It must take ({names}) as NumPy "
                "arrays and return real values of their shape: use np.exp and np.where, not math.exp and if.",
                self.key,
            ) from error


def _signature(function: Callable[..., Any]) -> dict[str, bool]:
    """The names of a callable's arguments, and whether each is required."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # ufuncs have no signature
        return {}
    return {p.name: p.default is p.empty for p in found if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


class PythonFunction(Term):
    """A callable as an operation in formulas."""

    def __init__(
        self, key: tuple[str, ...], source: Any, variables: Sequence[str], parameters: Mapping[str, float]
    ) -> None:
        others = {name: value for name, value in parameters.items() if name not in variables}
        super().__init__(key, source, variables, others)
        self.variables = variables

    def __call__(self, *arguments: Any) -> Array:
        arrays = np.broadcast_arrays(*arguments)
        return self._call(arrays[0].shape, ", ".join(self.variables), *arrays)

    def __repr__(self) -> str:
        return f"{self.name} {self.keywords}"


def calls_python(expression: ex.Node) -> bool:
    return any(
        isinstance(getattr(node.operation, "apply", None), PythonFunction) for node in expression.walk()
    )


def _filled(values: Any, shape: tuple[int, ...]) -> Array:
    if shape and getattr(values, "shape", ()) == shape:
        return values
    return np.broadcast_to(np.asarray(values), shape)


class Kernel(Term):
    """The connectivity w(x, y), called on arrays of points that broadcast.

    Two formulas are equal if they have the same key, values and domain. So all that is cached for a kernel serves each
    problem that has it, whatever the problem's other parameters are. A callable equals only itself.

    Args:
        key: The keys under which the user gave it.
        source: A number, a formula in x, y, r and d, or a callable of (x, y). A callable of `r` or `d` alone is a
            convolution.
        domain: Where x and y lie.
        parameters: The problem's named constants.
        data: The problem's named functions of x, if the formula may use them.

    Attributes:
        delay: The `Delay` of its integral, or None.
        rougher: Another kernel whose panels resolve this one too, or None.
    """

    def __init__(
        self,
        key: tuple[str, ...],
        source: Any,
        domain: Domain,
        parameters: Mapping[str, float],
        data: Data | None = None,
    ) -> None:
        super().__init__(key, source, self.variables_on(domain), parameters, data)
        self.domain = domain
        self.delay: Any = None  # a `Delay`, which the problem attaches
        self.rougher: Kernel | None = None  # one whose panels are known to serve for this one too
        if len(self.arguments) == 1 and self.arguments[0] not in ("r", "d"):
            raise InputError(
                "a kernel takes (x, y), or one argument named r (distance) or d (x - y), "
                f"not ({self.arguments[0]}). Rename it."
            )

    def _content(self) -> tuple[Any, ...]:
        return type(self), self.key, self.text, self.expression, self.domain, self.delay, self.rougher

    def __eq__(self, other: object) -> bool:
        if self is other or self.is_opaque or not isinstance(other, Kernel):
            return self is other
        return self._content() == other._content()

    def __hash__(self) -> int:
        return hash((self.key, self.expression))

    @staticmethod
    def variables_on(domain: Domain) -> list[str]:
        return [*domain.names("x"), *domain.names("y"), "r", *domain.names("d")]

    @property
    def has_varying_delay(self) -> bool:
        """Whether its delay depends on x or y, and so needs more than a shift of the integrand in time."""
        return self.delay is not None and self.delay.constant is None

    @property
    def uses_distance(self) -> bool:
        if self.expression is None:
            return self.arguments == ["r"]
        return "r" in self.expression.symbols

    def at_distance(self, x: Array, y: Array, r: Array) -> Array:
        """w(x, y), with the given r in place of the domain's distance."""
        if self.expression is None:
            return self._call(r.shape, "r", r)
        values = self.domain.pair_variables(x, y, self.domain.names("d"))
        return evaluate(self.expression, values | {"r": r})

    def roughly(self, x: Array, y: Array) -> Array:
        """w(x, y) for quick checks. On a mesh, the straight-line distance replaces the costly geodesic one."""
        if not (self.domain.is_faceted and self.uses_distance):
            return self(x, y)
        r = np.linalg.norm(x - y, axis=-1)
        with np.errstate(all="ignore"):
            return _filled(self.at_distance(x, y, r), r.shape)

    @cached_property
    def pole(self) -> float | None:
        """The m of a singularity like r^-m at x = y, about 0 for a logarithm. None if the kernel has none.

        A formula that is only 0 / 0 there has none. On a mesh nothing integrates one, so none is looked for.
        """
        domain = self.domain
        x = domain.probes(2)
        if domain.is_faceted or np.isfinite(self._values(x, x)).any():
            return None
        if self.expression is not None:
            variables = domain.pair_variables(x, x, self.expression.symbols)
            if not any(np.isinf(evaluate(part, variables)).any() for part in self.expression.walk()):
                return None
        far, near = (np.abs(self._values(x, x + share * (x[::-1] - x))).max() for share in (1e-7, 1e-11))
        if not np.isfinite([far, near]).all():
            return None
        exponent = float(np.log10(max(near, 1e-300) / max(far, 1e-300))) / 4
        if exponent > domain.intrinsic_dimension - _BARELY_INTEGRABLE:
            raise InputError(
                f"'{self.text}' gives infinity at x = y, where it grows like r^-{exponent:.2g}, too fast to be "
                "integrated. Soften it, as in 1 / (r + 0.01).",
                self.key,
            )
        return exponent if exponent > _LOGARITHMIC else 0.0

    def punctured(self, values: Array, x: Array, y: Array) -> Array:
        """Values of the kernel or of a factor, set to 0 at a pole. Only product integration restores its share."""
        if self.pole is None:
            return values
        same = _SAME_POINT * np.abs(self.domain.probes(8)).max()
        return np.where(self.domain.distance(x, y) > same, values, 0.0)

    def __call__(self, x: Array, y: Array) -> Array:
        return self.punctured(self._values(x, y), x, y)

    def _values(self, x: Array, y: Array) -> Array:
        domain = self.domain
        shape = np.broadcast_shapes(domain.shape(x), domain.shape(y))
        if self.expression is not None:
            values = domain.pair_variables(x, y, self.expression.symbols)
            return _filled(evaluate(self.expression, values), shape)
        with np.errstate(all="ignore"):
            if self.arguments == ["r"]:
                return self._call(shape, "r", domain.distance(x, y))
            if self.arguments == ["d"]:
                return self._call(shape, "d", domain.offset(x, y))
            return self._call(shape, "x, y", x, y)

    def near(self, x: Array, y: Array, step: Array) -> Array:
        """The kernel on a box, with r and d from the `step` from x to y. Near a pole, y - x has too few digits."""
        if self.pole is None:
            return self._values(x, y)
        domain = self.domain
        origin = np.zeros(step.shape[-1:] if domain.dimension > 1 else ())
        if self.expression is not None:
            variables = domain.pair_variables(origin, step, self.expression.symbols)
            variables |= domain.pair_variables(x, y, ())
            values = evaluate(self.expression, variables)
        elif self.arguments in (["r"], ["d"]):
            values = self._values(origin, step)
        else:
            values = self._values(x, y)
        at_pole = ~np.isfinite(values) & (self.punctured(np.ones(()), x, y) == 0)
        return np.where(at_pole, 0.0, values)


class Integrand(Term):
    """A function g of some fields at one point, such as a firing rate.

    Args:
        key: The keys under which the user gave it.
        source: A number, a formula or a callable.
        variables: For each of its variables, the number of the field that it stands for.
        parameters: The problem's named constants.
        others: The symbols of the inputs and integrals that it takes after the fields.

    Attributes:
        variables: The names of all its arguments, in order.
        fields: The numbers of the fields among them.
    """

    def __init__(
        self,
        key: tuple[str, ...],
        source: Any,
        variables: Mapping[str, int],
        parameters: Mapping[str, float],
        others: Sequence[str] = (),
    ) -> None:
        super().__init__(key, source, variables, parameters)
        self.variables = (*variables, *others)
        self.others = tuple(others)
        self.fields = tuple(variables.values())

    @cached_property
    def rates(self) -> dict["Integrand", ex.Node]:
        """Its parts that are functions of one value, as f is in q * f(u) and in f(W(v) + h), each with that value."""
        if len(self.variables) == 1:
            return {self: ex.symbol(self.variables[0])}
        assert self.expression is not None
        numbers = dict(zip(self.variables, self.fields, strict=False))
        rates = {}
        for part, value in ex.functions_of_one_value(self.expression).items():
            formula = Formula(self.text, ex.replace(part, {value: ex.symbol("u")}))
            if value.value in numbers:
                rates[Integrand(self.key, formula, {"u": numbers[value.value]}, {})] = value
            else:
                rates[Integrand(self.key, formula, {}, {}, ["u"])] = value
        return rates

    @cached_property
    def _bound(self) -> Callable[[Mapping[str, Any]], Any]:
        assert self.symbolic is not None
        return bind(self.symbolic, self.parameters, *self.variables)

    def __call__(self, *fields: Array) -> Array:
        """g at arrays of its `variables`. The caller silences floating-point warnings."""
        if self.expression is None:
            return self._call(fields[0].shape, ", ".join(self.variables), *fields)
        if len(fields) == 1:  # a firing rate, for which the general form would cost a small run 5%
            return _filled(self._bound({self.variables[0]: fields[0]}), fields[0].shape)
        return self._bound(dict(zip(self.variables, fields, strict=True)))


class SpaceTime(Term):
    """A given function of x and t, such as an input, an initial state or an exact solution.

    Args:
        key: The keys under which the user gave it.
        source: A number, a formula or a callable. A callable always gets one time, as a float.
        domain: Where x lies.
        parameters: The problem's named constants.
        timed: Whether it may depend on t.
        data: The problem's named functions of x, if the formula may use them.
    """

    def __init__(
        self,
        key: tuple[str, ...],
        source: Any,
        domain: Domain,
        parameters: Mapping[str, float],
        timed: bool = True,
        data: Data | None = None,
    ) -> None:
        super().__init__(key, source, self.variables_on(domain, timed), parameters, data)
        self.domain = domain
        self.timed = timed

    @staticmethod
    def variables_on(domain: Domain, timed: bool) -> list[str]:
        if timed:
            return [*domain.names("x"), "t"]
        return domain.names("x")

    def derived(self, expression: ex.Node, name: str) -> "SpaceTime":
        """A formula that is made from this one, such as its derivative. Messages call it `name` of this."""
        return SpaceTime(self.key, Formula(f"{name} of {self.text}", expression), self.domain, {})

    def at_time(self, t: float) -> "SpaceTime":
        """The function of x alone that it is at one time."""
        if self.expression is None:
            return SpaceTime(self.key, lambda x: self.at(x)(t), self.domain, {}, timed=False)
        formula = Formula(self.text, ex.with_values(self.expression, {"t": t}))
        return SpaceTime(self.key, formula, self.domain, {}, timed=False)

    def at(self, x: Array) -> Callable[[float], Array]:
        """The values at fixed points, as a function of time. The caller silences floating-point warnings."""
        shape = self.domain.shape(x)
        if self.symbolic is not None:
            bound = bind(self.symbolic, self.parameters | self.domain.coordinates("x", x), "t")
            if "t" not in self.symbolic.symbols:
                steady = _filled(bound({}), shape)
                return lambda _: steady
            return lambda t: _filled(bound({"t": np.float64(t)}), shape)
        if self.timed:
            return lambda t: self._call(shape, "x, t", x, t)
        return lambda _: self._call(shape, "x", x)

    def __call__(self, x: Array, times: Array) -> Array:
        """Values of shape (time, point)."""
        if self.expression is not None:
            values = self.domain.coordinates("x", x) | {"t": times[:, None]}
            return _filled(evaluate(self.expression, values), (len(times), len(x)))
        at = self.at(x)
        with np.errstate(all="ignore"):
            return np.array([at(float(t)).copy() for t in times])

    def checked(self, x: Array, times: Array) -> Array:
        """Values of shape (time, point), refused unless finite."""
        return require_finite(self(x, times), self, t=times, x=x)


def require_finite(values: Array, term: Term, /, **where: Array) -> Array:
    """Refuse NaN and infinity. `where` holds the coordinates along each axis of `values`."""
    if np.isfinite(values).all():
        return values
    index = np.unravel_index(np.argmin(np.isfinite(values)), values.shape)
    axes = zip(where.items(), index, strict=False)
    place = ", ".join(f"{name} = {np.round(axis[i], 6)}" for (name, axis), i in axes)
    raise InputError(
        f"'{term.text}' gives {'NaN' if np.isnan(values[index]) else 'infinity'} at {place}. It must be "
        f"finite there: look for {_likely_causes(term)}.",
        term.key,
    )


def _likely_causes(term: Term) -> str:
    """The causes of NaN or infinity that the term's operations allow, each with its remedy."""
    if term.expression is None:
        return "a log or root of a negative number, a division by zero or an overflow"
    operations = {node.operation for node in term.expression.walk()}
    a = min(filter(str.isidentifier, term.expression.symbols), default="a")
    causes = []
    if operations & {"sqrt", "^", "log", "log1p", "log2", "log10", "asin", "acos", "acosh", "atanh"}:
        causes.append(f"a root, log or the like outside its range, which where({a} > 0, sqrt({a}), 0) avoids")
    if "/" in operations:
        causes.append(f"a division by zero, whose limit where({a} == 0, 1, sin({a})/{a}) fills in")
    return "; or for ".join([*causes, "an overflow or a pole"])
