# Waves that sustain themselves, from near inhibition that arrives late:  u_t = -u + ∫ w(r) tanh(μ u(y, t - 1)) dy.
#
# A wave of number q has the exponents λ + 1 = -μ (exp(-q² / 2) - exp(-2 q²)) exp(-λ). At q = 0.961 they cross the
# imaginary axis first, at μ = 4.787. So a faint disturbance grows into waves of length 6.54 and a period near 3.1.
#
#   nfsolve run examples/turing_hopf.yaml --scheme fourier-collocation -n 96 --no-reference --plot waves.gif
#   nfsolve sweep examples/turing_hopf.yaml --cores 2
problems:
  waves:
    domain: {torus: [[-L, L], [-L, L]]}
    time: [0, 30]
    parameters: {mu: 6.5, L: 4 * pi}
    kernel: exp(-r^2 / 8) / (8 * pi) - exp(-r^2 / 2) / (2 * pi)
    delay: 1
    firing_rate: tanh(mu * u)
    initial: 0.2 * exp(-((x1 - 3)^2 + x2^2) / 2) - 0.2 * exp(-((x1 + 4)^2 + (x2 - 5)^2) / 2)
    observables:
      period: {period: u, at: [3, 0]}

studies:
  waves:
    problem: waves
    scheme: fourier-collocation
    n: [32, 48, 64, 96]
    reference: false
