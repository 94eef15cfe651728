# A bump with gap junctions:  u_t = 0.05 Δu - u + ∫ w(x - y) f(u(y)) dy,  with a kernel that oscillates as it decays.
#
# At t = 100, u(0) = 3.362110301, and the width at level 1.5 is 2.609381420. The firing rate is steep: u(0) is off
# by 2e-3 at n = 1,024 and by 1e-7 at 4,096. There bdf needs a thousandth of the evaluations of rk45.
#
#   nfsolve run examples/diffusion.yaml --scheme fourier-collocation -n 4096 --stepper bdf --plot bump.png
#   nfsolve sweep examples/diffusion.yaml --cores 2          (under a minute)
problems:
  diffusion:
    domain: {ring: [-10 * pi, 10 * pi]}
    time: 100
    parameters: {D: 0.05}
    kernels: {W: exp(-r / 4) * (sin(r) / 4 + cos(r))}
    equations:
      f(u): where(u > 1.5, 2 * exp(-0.095 / (u - 1.5)^2), 0)
      u': D * laplacian(u) - u + W(f(u))
    initial: 3 * exp(-(x / 2)^2)

studies:
  diffusion:
    problem: diffusion
    scheme: fourier-collocation
    n: {from: 256, to: 2048, factor: 2}
    stepper: bdf
    split: false
