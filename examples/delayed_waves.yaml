# Waves on a torus, from inhibition that arrives late:  u_t = -u + ∫ w(r) f(u(y, t - r / 2)) dy.
#
# At t = 4, u(0, 0) = -0.11709909 and the mean of u is -0.12087277.
#
#   nfsolve run examples/delayed_waves.yaml --plot waves.png
#   nfsolve sweep examples/delayed_waves.yaml --cores 2
problems:
  waves:
    domain: {torus: [[-2 * pi, 2 * pi], [-2 * pi, 2 * pi]]}
    time: [0, 4]
    kernel: 2 * exp(-2 * r^2) - 1.25 * exp(-r^2)
    delay: r / 2
    firing_rate: sigmoid(4 * (u - 0.3))
    history: exp(cos(x1 / 2) + cos(x2) / 2 - 1.5)
    observables:
      centre: {value: u, at: [0, 0]}
      mean: {integral: u / (4 * pi)^2}

studies:
  waves:
    problem: waves
    scheme: fourier-collocation
    quadrature: product
    n: [12, 16, 20, 24]
    stepper: rk4
    dt: 0.05
    split: false
