# A next-generation field, after Esnaola-Acebes et al. (2017): the rate R and the mean voltage V of quadratic
# integrate-and-fire neurons.
#
# (R0, V0) is the uniform state. Its modes 1, 2 and 3 decay at the rate 0.4685557142, with the frequencies
# 2.1523687455, 2.8336203922 and 4.6493287438. At t = 5, R(0) = 0.657282395 and V(0) = -0.280122436.
#
#   nfsolve sweep examples/next_generation.yaml --cores 2
problems:
  qif:
    domain: {ring: [-pi, pi]}
    time: 5
    parameters: {R0: 0.679342662034, V0: -0.234277857091}
    kernels: {J: (10 * cos(r) + 7.5 * cos(2 * r) - 2.5 * cos(3 * r)) / pi}
    equations:
      R': 1 / pi + 2 * R * V
      V': V^2 + 4.5 - (pi * R)^2 + J(R)
    initial: {R: R0, V: V0 + 0.5 * cos(x) + 0.3 * cos(3 * x)}

studies:
  qif: {problem: qif, scheme: [fe-collocation, fourier-collocation], n: [16, 24, 32, 48, 64, 96], tolerance: 1e-11}
