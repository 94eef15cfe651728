format_version: 1
problems:
  wave:
    domain: {ring: [-pi, pi]}
    time: 1
    parameters: {c: 0.5, h: 0.2}
    kernels: {W: exp(-r) * (1 + cos(y) / 5) / 2}
    equations:
      f(v): tanh(v)
      u': 0.05 * laplacian(u) - u - a + W(f(u))
      2 * a': c * u - a
    initial: {u: cos(x), a: sin(x) / 2}
    observables:
      height: {max: u}
      extent: {width: u, level: h}
      pace: {speed: u, level: h, from: 0.5}
  noisy:
    domain: {ring: [-pi, pi]}
    time: 0.5
    kernel: cos(d) / pi
    firing_rate: tanh(u)
    initial: 1 + cos(x)
    noise: {amplitude: u / 2, covariance: 1 + cos(d)}
    calculus: stratonovich
    observables:
      middle: {value: u, at: 0}
studies:
  observed:
    problem: wave
    scheme: fourier-collocation
    quadrature: product
    n: [8, 12, 16, 24]
    stepper: dop853
    tolerance: 1e-10
    absolute_tolerance: 1e-11
    outputs: 3
    reference: false
    save: true
  ensemble:
    problem: noisy
    scheme: fourier-collocation
    n: 8
    stepper: milstein
    dt: [1/8, 1/16, 1/32]
    seed: 3
    samples: 8
    outputs: 3
    save: true
