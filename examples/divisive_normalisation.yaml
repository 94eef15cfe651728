# A continuous attractor with divisive normalisation, after Wu, Hamaguchi and Amari (2008).
#
# The bump keeps its shape: at t = 80, u = 0.2742036309 exp(-x²).
#
#   nfsolve sweep examples/divisive_normalisation.yaml --cores 2
problems:
  attractor:
    domain: {ring: [-2*pi, 2*pi]}
    time: 80
    parameters: {rho: 512 / (2 * pi), k: 8.1}
    kernels: {J: 4 * exp(-2 * r^2) / sqrt(pi / 2)}
    equations:
      u': -u + rho * J(u^2) / (1 + k * rho * integral(u^2))
    initial: exp(-x^2)

studies:
  attractor: {problem: attractor, scheme: fourier-collocation, n: [16, 20, 24, 28, 32, 40], tolerance: 1e-11}
