# The ring model of orientation tuning, after Ben-Yishai, Bar-Or and Sompolinsky (1995). It is activity-based: the
# firing rate stands outside the integral.
#
# At t = 60, v(0) = 45.01829864 and the mean of v is 9.476715654. The rectifier puts a kink in v at |x| = 0.5049023135,
# so the nodal error is of order 2, with an erratic sign.
#
#   nfsolve run examples/orientation_tuning.yaml --scheme fe-collocation -n 1024 --plot tuning.png
problems:
  tuning:
    domain: {ring: [-pi/2, pi/2]}
    time: 60
    kernels: {W: (11 * cos(2 * r) - 7.3) / pi}
    equations:
      stimulus: 20 * (0.9 + 0.1 * cos(2 * x))
      v': -v + max(W(v) + stimulus, 0)
    initial: 0

studies:
  tuning: {problem: tuning, scheme: fe-collocation, n: {from: 32, to: 512, factor: 2}, split: false}
