"""Every way to take an integral, each with its cost. Runs use `ByNodes` and `ByProduct`; references use them all."""

import math
from dataclasses import dataclass
from typing import Protocol

from nfsolve.arrays import Linear
from nfsolve.model.terms import Kernel
from nfsolve.operators.base import Layout, Operator, Size
from nfsolve.operators.delayed.nodes import NUMBERS_PER_PAIR
from nfsolve.operators.delayed.product import by_harmonics, by_product, knot_count, product_sizes
from nfsolve.operators.forms import integral_operator, stored_entries, worth_projecting
from nfsolve.operators.meshes import by_interpolation, kept_entries
from nfsolve.operators.product.globe import Globe, on_globe
from nfsolve.operators.product.multipliers import by_modes, on_torus
from nfsolve.operators.product.operators import is_convolution, product_operator
from nfsolve.operators.product.panels import Panels
from nfsolve.operators.structure import structure_of
from nfsolve.spaces.base import Nodal, Space
from nfsolve.spaces.points import Points, Rule
from nfsolve.spaces.triangles import SurfaceElements


class Integrator(Protocol):
    """A method for ∫ w(x, y) g(y) dy, from the values of g at a rule's points."""

    @property
    def is_exact_in_distance(self) -> bool:
        """Whether a convolution is integrated exactly, however narrow its kernel is beside the grid."""

    def build(
        self, kernel: Kernel, space: Nodal, targets: Points, rule: Rule, project: Linear | None
    ) -> Operator:
        """W at the targets. If it is given the space's projector, it may return Π W."""

    def size(self, kernel: Kernel, layout: Layout) -> Size:
        """What that operator will cost. It builds nothing."""


@dataclass(frozen=True)
class ByNodes:
    """The rule's own weighted sum, in the first of the `FORMS` that suits.

    Attributes:
        choice: The setting `operator`.
        samples: The number of integrands that it takes at once.
    """

    choice: str = "auto"
    samples: int = 1
    is_exact_in_distance = False

    def build(
        self, kernel: Kernel, space: Nodal, targets: Points, rule: Rule, project: Linear | None
    ) -> Operator:
        return integral_operator(kernel, targets, rule, project, choice=self.choice, samples=self.samples)

    def size(self, kernel: Kernel, layout: Layout) -> Size:
        full = float(layout.targets) * layout.sources
        if kernel.has_varying_delay:
            if layout.regular and is_convolution(kernel) and is_convolution(kernel.delay):
                return Size(stored_entries(kernel, layout))
            pairs = structure_of(kernel).support_share * full
            return Size(NUMBERS_PER_PAIR * pairs, temporary=NUMBERS_PER_PAIR * pairs, pairs=pairs)
        entries = stored_entries(kernel, layout, self.choice)
        if entries == full and worth_projecting(kernel.domain.dimension, layout.nodes, layout.targets):
            return Size(layout.nodes * layout.sources, 2 * full)  # projecting takes as long as sampling
        return Size(entries)


@dataclass(frozen=True)
class ByProduct:
    """Product integration: g is interpolated in a space `oversample` times finer, and the rest is exact."""

    oversample: int
    galerkin: bool
    choice: str = "auto"
    is_exact_in_distance = True

    def build(
        self, kernel: Kernel, space: Nodal, targets: Points, rule: Rule, project: Linear | None
    ) -> Operator:
        assert isinstance(space, Space)
        source = space.for_integrand(rule, self.oversample, self.galerkin)
        if kernel.has_varying_delay:
            return Operator.of_past(by_product(kernel, targets, rule, source, self.choice))
        return product_operator(kernel, targets, rule, source, self.choice)

    def size(self, kernel: Kernel, layout: Layout) -> Size:
        entries, samples = product_sizes(
            kernel, layout._replace(regular=layout.regular and self.choice != "dense")
        )
        return Size(entries, samples, entries + 3 * 6**kernel.domain.dimension * layout.sources)


@dataclass(frozen=True)
class OnPanels:
    """Gauss panels on a box, corrected where the kernel has a kink. The rule is that of the `panels`."""

    panels: Panels
    is_exact_in_distance = False

    def build(
        self, kernel: Kernel, space: Nodal, targets: Points, rule: Rule, project: Linear | None
    ) -> Operator:
        return self.panels.operator(kernel, targets, rule, project)

    def size(self, kernel: Kernel, layout: Layout) -> Size:
        entries, samples = self.panels.correction_size(kernel, layout.targets)
        if kernel.domain.dimension > 1 and not structure_of(kernel).separable_products:
            entries += 4 * self.panels.count**2 * layout.targets  # the FFT mixes all the nodes of a panel
        return Size(stored_entries(kernel, layout) + entries, samples)


@dataclass(frozen=True)
class ByFourierSeries:
    """On a torus, with the kernel's exact Fourier coefficients.

    The rule is a uniform grid, whose FFT is taken; or any tensor rule, which gives so many `modes` along an axis.
    """

    modes: int | None = None
    is_exact_in_distance = True

    def build(
        self, kernel: Kernel, space: Nodal, targets: Points, rule: Rule, project: Linear | None
    ) -> Operator:
        if self.modes:
            return by_modes(self.modes, kernel, targets, rule)
        return on_torus(kernel, targets, rule)

    def size(self, kernel: Kernel, layout: Layout) -> Size:
        if self.modes:  # matrix products run from the processor's cache
            return Size(layout.sources * min(self.modes, 100))
        uniform = Layout(layout.sources, layout.sources, layout.sources, regular=True)
        return Size(stored_entries(kernel, uniform), (6 * math.sqrt(layout.sources) + 500) ** 2)


@dataclass(frozen=True)
class ByHarmonics:
    """On the sphere, from the nodes of a `globe` to themselves, with the kernel's exact eigenvalues."""

    globe: Globe
    is_exact_in_distance = True

    def build(
        self, kernel: Kernel, space: Nodal, targets: Points, rule: Rule, project: Linear | None
    ) -> Operator:
        if kernel.has_varying_delay:
            return Operator.of_past(by_harmonics(self.globe, kernel, knot_count(kernel, len(targets))))
        return on_globe(self.globe, kernel, targets, rule)

    def size(self, kernel: Kernel, layout: Layout) -> Size:
        return Size(self.globe.entries(kernel))


@dataclass(frozen=True)
class ByInterpolatedKernel:
    """On a mesh, with the kernel interpolated between the nodes of the `elements`, and g on a much finer rule."""

    elements: SurfaceElements
    is_exact_in_distance = False

    def build(
        self, kernel: Kernel, space: Nodal, targets: Points, rule: Rule, project: Linear | None
    ) -> Operator:
        return by_interpolation(self.elements, kernel, targets, rule)

    def size(self, kernel: Kernel, layout: Layout) -> Size:
        return Size(kept_entries(kernel, self.elements.nodes))
