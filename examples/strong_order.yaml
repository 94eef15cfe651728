# Strong and weak orders under noise:  du = (-u + ∫ w(x - y) tanh(u(y)) dy) dt + g dW.
#
# With g = u / 2, Euler-Maruyama has the strong order 1/2 in dt, and Milstein and Heun have 1. With a constant g, Euler
# and Heun have 1, and SRA1 has 3/2, or more while its drift's error of order 2 still leads. A covariance with a kink
# holds any scheme to the order 1/2 in n. Some weak rates lie beneath the sampling error, and ask for more samples.
#
#   nfsolve sweep examples/strong_order.yaml --cores 2    (about a minute)
problems:
  additive: &ring
    domain: {ring: [-pi, pi]}
    time: 1
    kernel: cos(d) / pi
    firing_rate: tanh(u)
    initial: 1 + cos(x)
    noise: {amplitude: 0.5, covariance: 1 + cos(d)}
    observables:
      square: {value: u^2, at: 0}
  multiplicative:
    <<: *ring
    noise: {amplitude: u / 2, covariance: 1 + cos(d)}
  rough:
    <<: *ring
    noise: {amplitude: 0.2, covariance: cosh(pi - r) / cosh(pi)}

studies:
  in_time:
    problem: [additive, multiplicative]
    scheme: fourier-collocation
    n: 16
    stepper: [euler, heun, milstein, sra1]    # sra1 is skipped for multiplicative noise
    dt: {from: 1/8, to: 1/64, factor: 1/2}
    samples: 256
    outputs: [0.5, 1]
  in_space:
    problem: rough
    scheme: [fourier-galerkin, fe-collocation]
    n: [16, 32, 64, 128]
    stepper: heun
    dt: 1/8
    samples: 64
    outputs: [0.5, 1]
