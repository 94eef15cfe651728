"""A neural field problem: what is solved, with nothing about how."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar, TypeAlias, TypeVar

import numpy as np

from nfsolve.arrays import Array
from nfsolve.errors import InputError, under
from nfsolve.formulas import parser
from nfsolve.geometry.domains import read_span
from nfsolve.geometry.kinds import read_domain
from nfsolve.model.data.names import Data
from nfsolve.model.equation import field_symbol
from nfsolve.model.keys.delays import Delay, attach_delays, delay_span, require_shallow
from nfsolve.model.keys.general import GeneralKeys
from nfsolve.model.keys.noise import CALCULI, Noise, NoiseKeys, check_amplitudes
from nfsolve.model.keys.observables import ObservableKeys
from nfsolve.model.keys.populations import PopulationKeys, read_populations
from nfsolve.model.keys.smoothness import read_smoothness
from nfsolve.model.terms import Integrand, Kernel, SpaceTime, require_finite
from nfsolve.text import choose, is_list, keyed, show, suggest

K = TypeVar("K", bound=Kernel)
Constant: TypeAlias = float | str
Function: TypeAlias = Constant | Callable[..., Any] | Mapping[str, Any]


class Problem:
    """A neural field equation, τ u' = L u + ∫ w(x, y) f(u(y, t)) dy + ξ(x, t), with its domain and initial state.

    The keys are those of a problem in a config. Each function is a formula, a number or a NumPy callable.
    `domain`, `time`, and `initial` or `exact`, are required; and either `kernel` and `firing_rate`, or `equations`.

    Args:
        domain: `{"interval": [a, b]}`, `{"ring": [a, b]}`, `{"rectangle": [[a, b], [c, d]]}`,
            `{"torus": [[a, b], [c, d]]}`, `{"sphere": radius}` or `{"mesh": path}`.
        time: `[start, end]`, or an end alone.
        t0: The time at which `initial` holds; by default the start.
        parameters: Named constants. A callable gets those that it names as arguments.
        data: Named functions of x for the formulas, each from the path of a file or from an array.
        equations: Any other equation, in place of `kernel`, `firing_rate`, `input`, `populations`, `tau` and
            `linear`. A key is a field, `"u'"` or `"tau * u'"`; a function, `"f(u)"`, which may be a callable; or the
            name of an expression. Formulas may use `W(g)` for a kernel W, `integral(g)` and `laplacian(u)`.
        kernels: The kernels of `equations`, by name. Each is given like `kernel`.
        kernel: w, a formula in `x`, `y`, `r` (distance) and `d` (x - y), or a callable of `(x, y)`, `r` or `d`.
        firing_rate: f, in `u`.
        input: ξ, in `x` and `t`. By default 0, or what makes `exact` a solution.
        initial: u at `t0`, in `x`; by default taken from `exact`.
        delay: τ(x, y), given like `kernel`: the integrand is then taken at t - τ. It may be a mapping shaped like
            `kernel` or `kernels`.
        history: u in `x` and `t`, for times up to `t0`. It can replace `initial`. By default it is `exact`, or else
            `initial` held constant.
        noise: `{"amplitude": g, "covariance": C}`, or that by population: τ du = (...) dt + g dW. g is a formula in
            the fields, `x` and `t`. C is given like `kernel`, or is "white".
        calculus: How noise with an amplitude in the fields is meant: "ito" (the default) or "stratonovich".
        exact: The solution, in `x` and `t`, if it is known.
        smoothness: "analytic", or the exponent m of a singularity like |x|^m, or a mapping with one of
            these for "solution" and for "kernel". By default it is inferred from the formulas. It affects
            only the predicted rates.
        populations: Their names. The functions and `tau` then take a mapping by population, and `kernel`
            and `linear` a nested one: target, then source.
        tau: τ; by default 1.
        linear: L; by default -1.
        distance: On a surface, "geodesic" (the default) or "euclidean".
        observables: What to measure, as `{name: {KIND: formula, "level": a, "at": x, "from": t}}`. KIND is "value",
            "max", "min", "integral", "width", "position", "speed" or "period". See `Solution.observe`.
        name: What results and pictures call the problem.
        **other_spellings: The same keys in another case, or with a space or `-` for `_`.

    Raises:
        InputError: If a key is missing, unknown or cannot be used.

    Example:
        >>> bump = Problem(domain={"ring": [-10, 10]}, time=5, parameters={"k": 5},
        ...                kernel="(1 - r) * exp(-r)", firing_rate="sigmoid(k * (u - 0.3))", initial="exp(-x^2)")
        >>> bump.replace(parameters={"k": 8}).parameters
        {'k': 8.0}
        >>> adapting = Problem(domain={"ring": [-10, 10]}, time=5, kernels={"W": "exp(-r)"}, initial="exp(-x^2)",
        ...                    equations={"u'": "-u - a + W(sigmoid(5 * u))", "10 * a'": "u - a"})
        >>> adapting.populations
        ('u', 'a')
    """

    # The numbers of a run depend on all other attributes, and on these only through the others.
    LABELS: ClassVar = (
        "name",
        "keys",
        "parameters",
        "data",
        "populations",
        "fields",
        "lines",
        "terms",
        "smoothness",
        "observables",
    )

    def __init__(
        self,
        *,
        domain: Mapping[str, Any] | None = None,
        time: Sequence[Constant] | Constant | None = None,
        t0: Constant | None = None,
        parameters: Mapping[str, Constant] | None = None,
        data: Mapping[str, Any] | None = None,
        equations: Mapping[str, Function] | None = None,
        kernels: Mapping[str, Function] | None = None,
        kernel: Function | None = None,
        firing_rate: Function | None = None,
        input: Function | None = None,
        initial: Function | None = None,
        delay: Function | None = None,
        history: Function | None = None,
        noise: Mapping[str, Any] | None = None,
        calculus: str | None = None,
        exact: Function | None = None,
        smoothness: Constant | Mapping[str, Constant] | None = None,
        populations: Sequence[str] | None = None,
        tau: Constant | Mapping[str, Constant] | None = None,
        linear: Constant | Mapping[str, Mapping[str, Constant]] | None = None,
        distance: str | None = None,
        observables: Mapping[str, Mapping[str, Any]] | None = None,
        name: str = "problem",
        **other_spellings: Any,
    ) -> None:
        arguments = locals()
        given = {key: arguments[key] for key in KEYS if arguments[key] is not None} | other_spellings
        self.name = name
        self.keys = {key: value for key, value in keyed(given, KEYS).items() if value is not None}
        self._read(self.keys)
        self._check_finite(self.domain.probes(24), np.linspace(*self.time, 7))

    def _read(self, keys: Mapping[str, Any]) -> None:
        required = ["domain", "time"]
        if "kernels" in keys:
            required.append("equations")
        if "equations" not in keys:
            required += ["kernel", "firing_rate"]
        for key in required:
            if key not in keys:
                raise InputError(f"the key '{key}' is missing. Add it.")
        if not {"initial", "history", "exact"} & keys.keys():
            raise InputError("the key 'initial' is missing. Add it, or give `exact`.")
        with under("parameters"):
            self.parameters = _read_parameters(keys.get("parameters", {}))
        self.domain = read_domain(keys["domain"], keys.get("distance", "geodesic"), self.parameters)
        with under("data"):
            self.data = Data(keys.get("data", {}), self.domain, self.parameters)
        with under("time"):
            span = keys["time"] if is_list(keys["time"]) else [0, keys["time"]]
            self.time = read_span(span, self.parameters)
        with under("t0"):
            self.t0 = parser.constant(keys.get("t0", self.time[0]), self.parameters)
            if not self.time[0] <= self.t0 <= self.time[1]:
                raise InputError(f"{self.t0:g} lies outside time = {list(self.time)}. Move it inside.")
        with under("smoothness"):
            self.smoothness = read_smoothness(keys.get("smoothness"))

        #: Whether the equation gets one more input: the one that makes `exact` its solution.
        self.manufactured = "exact" in keys and "input" not in keys
        #: The entries of `equations`, as text.
        self.lines: dict[str, str] = {}
        function: Callable[..., SpaceTime]
        general = None
        if "equations" in keys:
            general = GeneralKeys(keys, self.data)
            self.equation = general.equation()
            self.lines = general.lines
            self.fields = general.fields
            self.populations = self.fields if len(self.fields) > 1 else ()
            by_population = PopulationKeys(keys, self.fields, self.data, "field")
            by_population.terms += general.kernels.values()
            function = general.function
        else:
            with under("populations"):
                self.populations = read_populations(keys.get("populations"))
            self.fields = self.populations or ("u",)
            by_population = PopulationKeys(keys, self.populations, self.data)
            self.equation = by_population.equation(self.domain, self.parameters, not self.manufactured)
            function = partial(SpaceTime, domain=self.domain, parameters=self.parameters, data=self.data)
        if "delay" in keys:
            self._read_delay(keys["delay"], by_population, general)
        if self.t0 > self.time[0] and (self.equation.has_laplacian or self.equation.has_delay):
            what = "a delay" if self.equation.has_delay else "a laplacian"
            raise InputError(
                f"an equation with {what} cannot run backward in time, so the problem cannot be two-sided. "
                "Remove the key.",
                ("t0",),
            )
        self.history: list[SpaceTime] = []
        self.initial: list[SpaceTime] = []
        self.exact: list[SpaceTime] = []
        if "initial" in keys:
            self.initial = by_population.each("initial", partial(function, timed=False))
        if "history" in keys:
            self.history = by_population.each("history", function)
            self.initial = self.initial or [u.at_time(self.t0) for u in self.history]
        if "exact" in keys:
            self.exact = by_population.each("exact", function)
        self.terms = by_population.terms
        with under("observables"):
            reader = ObservableKeys(self.fields, self.data, (self.t0, self.time[1]), general)
            self.observables = reader.read(keys.get("observables", {}))
        self._read_noise(keys, NoiseKeys(reader, partial(self._of_pairs, Kernel, general)))

    def _of_pairs(self, kind: type[K], general: GeneralKeys | None, key: tuple[str, ...], source: Any) -> K:
        """A function of x and y, which may use the functions of `equations`."""
        if general:
            source = general.expanded(source, Kernel.variables_on(self.domain))
        return kind(key, source, self.domain, self.parameters, self.data)

    def _read_delay(self, value: Any, keys: PopulationKeys, general: GeneralKeys | None) -> None:
        kernels = [term for term in keys.terms if isinstance(term, Kernel)]
        keys.terms += attach_delays(value, kernels, self.populations, partial(self._of_pairs, Delay, general))
        require_shallow(self.equation)

    def _read_noise(self, keys: Mapping[str, Any], reader: NoiseKeys) -> None:
        with under("calculus"):
            calculus = choose(
                str(keys.get("calculus", "ito")).replace("ô", "o").replace("ō", "o"), CALCULI, "calculus"
            )
        self.noise: tuple[Noise, ...] = ()
        if "noise" in keys:
            with under("noise"):
                self.noise = reader.read(keys["noise"])
        self.stratonovich = calculus == "stratonovich" and bool(self.noise)
        if self.stratonovich and any(noise.covariance is None for noise in self.noise):
            raise InputError(
                "white noise has no Stratonovich form, since its correction to the drift is infinite. "
                "Use ito, or give a covariance.",
                ("calculus",),
            )
        if self.noise and self.exact:
            raise InputError(
                "with `noise`, no formula is the solution. Give `initial` in its place.", ("exact",)
            )
        if self.noise and self.t0 > self.time[0]:
            raise InputError("an equation with noise cannot run backward in time. Remove the key.", ("t0",))

    @property
    def size(self) -> int:
        """The number of populations."""
        return self.equation.size

    def replace(self, **keys: Any) -> "Problem":
        """A copy with some keys changed.

        Args:
            **keys: New values for any of the problem's keys. `parameters` changes the named values, and
                keeps the others.

        Returns:
            The new problem.
        """
        changed = keys.pop("parameters", {})
        for name in changed:
            if name not in self.parameters:
                raise InputError(f"unknown parameter {show(name)}.{suggest(name, self.parameters)}")
        parameters = {**self.keys.get("parameters", {}), **changed}
        return Problem(**{"name": self.name, **self.keys, **keys, "parameters": parameters})

    def start(self, x: Array) -> Array:
        """u(x, t0), of shape (population, point)."""
        t0 = np.array([self.t0])
        return np.array([require_finite(u(x, t0)[0], u, x=x) for u in self.initial or self.exact])

    def past(self, x: Array, times: Array) -> Array:
        """u at times up to t0, of shape (time, population, point)."""
        if given := self.history or self.exact:
            return np.stack([u.checked(x, times) for u in given], axis=1)
        return np.repeat(self.start(x)[None], len(times), axis=0)

    def solution(self, x: Array, times: Array) -> Array:
        """The exact solution, of shape (time, population, point)."""
        return np.stack([u.checked(x, times) for u in self.exact], axis=1)

    def variable(self, term: Integrand) -> str:
        """What the user's formula calls the first field of an integrand."""
        if self.lines:
            return self.fields[term.fields[0]]
        return "u"

    def __reduce__(self) -> Any:
        return partial(Problem, name=self.name, **self.keys), ()

    def __repr__(self) -> str:
        return f"<Problem {self.name!r} on the {self.domain}, t in {list(self.time)}>"

    def check_landmarks(self) -> None:
        """Refuse data that is not finite at the points that most grids have: the ends, the middle and 0."""
        if len(grid := self.domain.landmarks(65)):
            origin = np.clip(0 * grid[0], grid[0], grid[-1])
            self._check_finite(np.array([*grid, origin]), np.linspace(*self.time, 61))

    def _check_finite(self, x: Array, times: Array) -> None:
        for kernel in self.equation.kernels:
            require_finite(kernel.roughly(x[:, None], x[None, :]), kernel, x=x, y=x)
        for function in [*self.exact, *self.equation.distinct_inputs]:
            function.checked(x, times)

        start = self.start(x)
        fields = {field_symbol(number): values for number, values in enumerate(start)}
        check_amplitudes(self.noise, fields | self.domain.coordinates("x", x) | {"t": times[:, None]})
        for kernel in self.equation.kernels:
            if kernel.delay:
                self.past(x, self.t0 - delay_span(kernel.delay)[1] * np.linspace(0, 1, len(times)))
        with np.errstate(all="ignore"):
            for term in [*self.equation.integrands, *self.equation.reactions]:
                if term.fields and not term.others:
                    own = start[list(term.fields)]
                    require_finite(term(*own), term, **{self.variable(term): own[0]})


#: The keys of a problem, in Python and in a config.
KEYS = tuple(key for key in inspect.signature(Problem).parameters if key not in ("name", "other_spellings"))


def _read_parameters(given: Any) -> dict[str, float]:
    """Parameter values. Each may be a formula in those above it."""
    if not isinstance(given, Mapping):
        raise InputError(f"expected names and values, such as {{k: 10, theta: 0.3}}, not {show(given)}.")
    values: dict[str, float] = {}
    for name, value in given.items():
        with under(str(name)):
            if not isinstance(name, str) or not re.fullmatch(parser.NAME, name):
                raise InputError(
                    "a parameter's name is letters, digits and _, and has a space after its colon."
                )
            if parser.RESERVED.fullmatch(name):
                raise InputError(f"'{name}' already has a meaning in formulas. Choose another name.")
            if is_list(value):
                raise InputError("a problem takes one value. To sweep, list the values in the study.")
            values[name] = parser.constant(value, values)
    return values
