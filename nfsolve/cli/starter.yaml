# u_t = -u + integral of kernel(x, y) * firing_rate(u(y, t)) dy + input(x, t)
#
#   nfsolve check config.yaml              validate, and show the plan
#   nfsolve sweep config.yaml --cores 2    solve, then open results/report.html
#   nfsolve list                           schemes, rules and functions
format_version: 1

problems:
  bump:
    domain: {ring: [-pi, pi]}      # or interval, rectangle, torus, sphere, mesh
    time: [0, 5]
    parameters: {k: 5, theta: 0.3}
    kernel: 2 * exp(2 * (cos(d) - 1)) - 0.6   # of x and y, the distance r, or d = x - y
    firing_rate: 1 / (1 + exp(-k * (u - theta)))
    initial: exp(2 * (cos(x) - 1))
    smoothness: analytic           # holds `verify` to the predicted rates; remove it if unsure
    # input: 0.1 * cos(x - t)      # 0 unless given
    # exact: ...                   # without it, errors are against a computed reference

studies:
  first:                           # one run for each combination of these values
    problem: bump
    scheme: [fe-collocation, fourier-collocation]
    n: [16, 24, 32, 48, 64, 96, 128]
    tolerance: 1e-11
    # parameters: {k: [5, 10, 20]}
