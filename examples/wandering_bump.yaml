# A bump that noise makes wander, after Kilpatrick and Ermentrout (2013):
#
#   du = (-u + ∫ cos(x - y) f(u(y)) dy) dt + g dW,    E[dW(x) dW(y)] = cos(x - y) dt.
#
# The bump is A cos x with A = 1.9146, and for weak noise its position diffuses: the variance is D t, with
# D = g² / A². At t = 20 that is 0.0546. Compare the column `variance` of
# observables.csv, which 1,000 samples give to about 4.5%.
#
#   nfsolve run examples/wandering_bump.yaml --scheme fourier-collocation -n 64 --stepper heun --dt 0.1 \
#       --samples 200 --plot bump.png
#   nfsolve sweep examples/wandering_bump.yaml --cores 2    (half a minute)
problems:
  bump:
    domain: {ring: [-pi, pi]}
    time: 20
    parameters: {g: 0.1}
    kernel: cos(d)
    firing_rate: sigmoid(8 * (u - 0.5))
    initial: 1.9146158144 * cos(x)
    noise: {amplitude: g, covariance: cos(d)}
    observables:
      centre: {position: u, level: 0.5}

studies:
  wandering:
    problem: bump
    scheme: fourier-collocation
    n: [32, 48, 64]
    stepper: heun
    dt: [0.2, 0.1]
    samples: 1000
    outputs: 41
    reference: false
