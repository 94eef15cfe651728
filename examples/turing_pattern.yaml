# A pattern on a sheet:  u_t = -u + ∫ w(|x - y|) tanh(μ u(y)) dy  on a torus, with a difference of Gaussians.
#
# A wave of number q grows at the rate μ (exp(-q² / 2) - exp(-2 q²)) - 1, fastest at q² = log(4) / 1.5:
# q = 0.961. So a faint disturbance grows into a pattern of wavelength 2π / q = 6.54.
#
#   nfsolve run examples/turing_pattern.yaml --scheme fourier-collocation -n 128 --no-reference --plot pattern.gif
#   nfsolve sweep examples/turing_pattern.yaml --cores 2      (about a minute)
problems:
  turing:
    domain: {torus: [[-L, L], [-L, L]]}
    time: [0, 25]
    parameters: {mu: 2.8, L: 7 * pi}
    kernel: exp(-r^2 / 2) / (2 * pi) - exp(-r^2 / 8) / (8 * pi)
    firing_rate: tanh(mu * u)
    initial: 0.2 * exp(-((x1 - 3)^2 + x2^2) / 2) - 0.2 * exp(-((x1 + 4)^2 + (x2 - 5)^2) / 2)
    smoothness: analytic

studies:
  turing:
    problem: turing
    scheme: fourier-collocation
    n: [48, 64, 80, 96, 128]
    tolerance: 1e-9
    outputs: 26
    split: false
