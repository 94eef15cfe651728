# A ring whose synapses vary in strength:  u' = -u + ∫ cos(x - y) gain(y) f(u(y, t)) dy,  from a random state.
#
# The gain is a table, in heterogeneous.csv. From any seed a bump forms, and drifts to x = π/3, where the gain
# is largest. Each grid starts from the same random function, so the errors converge.
#
#   nfsolve sweep examples/heterogeneous.yaml --cores 2       (half a minute)
problems:
  heterogeneous:
    domain: {ring: [-pi, pi]}
    time: 40
    parameters: {seed: 1}
    data: {gain: heterogeneous.csv}
    kernel: cos(r) * gain(y)
    firing_rate: sigmoid(4 * u)
    initial: 0.5 * random(0.6, seed)    # the correlation length, and the seed

studies:
  heterogeneous:
    problem: heterogeneous
    scheme: fe-collocation
    n: {from: 16, to: 256, factor: 2}
    tolerance: 1e-10
    parameters: {seed: [1, 2]}
