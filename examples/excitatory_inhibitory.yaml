# Excitation and slower inhibition on a ring:  τ_p u_p' = -u_p + Σ_q ∫ w_pq(x - y) tanh(u_q(y)) dy,  p, q in {e, i}.
#
# Near rest, the mode cos(x) obeys  e' = (a - 1) e - b i,  2 i' = c e - i.  With a = 1.6 and b c = 2.6
# its eigenvalues are 0.05 ± 0.9987i: a standing wave of period 6.29 grows until tanh saturates.
#
#   nfsolve run examples/excitatory_inhibitory.yaml --scheme fourier-collocation -n 64 --outputs 301 --plot waves.png
#   nfsolve sweep examples/excitatory_inhibitory.yaml --cores 2    (half a minute)
problems:
  waves:
    domain: {ring: [-pi, pi]}
    time: [0, 30]
    populations: [e, i]
    parameters: {a: 1.6, b: 2, c: 1.3, start: 0.2}
    tau: {e: 1, i: 2}
    kernel:                        # target, then source; i to i is missing, and so zero
      e:
        e: a * cos(d) / pi
        i: -b * cos(d) / pi
      i:
        e: c * cos(d) / pi
    firing_rate: tanh(u)
    initial: {e: start * cos(x), i: 0}
    smoothness: analytic

studies:
  waves:
    problem: waves
    scheme: fe-galerkin
    n: {from: 16, to: 128, factor: 2}
    tolerance: 1e-10
