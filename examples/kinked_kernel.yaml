# A manufactured solution:  u = exp(-t / 2) cos(2x + t),  for the kernel exp(-|x - y|).
#
# With `exact` alone, nfsolve computes the input that makes it a solution. The kernel's kink at x = y
# holds even Clenshaw-Curtis to order 2, although the projection error falls geometrically. Product
# integration takes the kernel exactly, and restores that rate.
#
#   nfsolve sweep examples/kinked_kernel.yaml --cores 2       (half a minute)
problems:
  kinked:
    domain: {interval: [-1, 1]}
    time: [0, 2]
    kernel: exp(-r)
    firing_rate: tanh(u)
    exact: exp(-t / 2) * cos(2 * x + t)
    smoothness: {solution: analytic, kernel: 1}    # a kink is |x|^1

studies:
  kinked:
    problem: kinked
    scheme: [fe-collocation, chebyshev-collocation]
    n: {from: 8, to: 128, factor: 2}
    tolerance: 1e-10
  exactly:
    problem: kinked
    scheme: chebyshev-collocation
    quadrature: product
    n: {from: 8, to: 40, step: 4}
    tolerance: 1e-12
