# Amari's bump:  u_t = -u + ∫ w(x - y) f(u(y)) dy,  with a Mexican-hat kernel and a steep sigmoid.
#
# With a Heaviside firing rate, the set where u > 0.5 settles at the width a for which the kernel's
# integral over [0, a] is 0.5: a = 3.989926. A bump narrower than 0.363831 dies out instead.
#
#   nfsolve run examples/amari_bump.yaml --scheme fe-collocation -n 2048 --plot bump.png
#   nfsolve sweep examples/amari_bump.yaml --cores 2          (under a minute)
problems:
  amari:
    domain: {interval: [-8, 8]}
    time: [0, 25]
    parameters: {k: 30, theta: 0.5, width: 2}
    kernel: 3 * exp(-r^2 / 4.5) - 1.4 * exp(-r^2 / 18) - 0.2
    firing_rate: 1 / (1 + exp(-k * (u - theta)))
    initial: exp(-log(2) * (2 * x / width)^2)    # above 0.5 over `width`
    smoothness: analytic

studies:
  amari:
    problem: amari
    scheme: fe-collocation
    n: {from: 128, to: 2048, factor: 2}
    tolerance: 1e-9
    split: false
