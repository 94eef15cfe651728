problems:
  field_first:
    domain: {ring: [-10, 10]}
    time: 100
    kernels: {W: 2 * (1 - r) * exp(-r)}
    equations:
      f(a): sigmoid(60 * (a - 0.35))
      u': -u + W(f(u)) + (2 - u) * exp(-x^2) * (t > 77) * (t < 78)
    initial: 0
    observables: {peak: {max: u}}
  masks_first:
    domain: {ring: [-10, 10]}
    time: 100
    kernels: {W: 2 * (1 - r) * exp(-r)}
    equations:
      f(a): sigmoid(60 * (a - 0.35))
      u': -u + W(f(u)) + (t > 77) * (t < 78) * exp(-x^2) * (2 - u)
    initial: 0
    observables: {peak: {max: u}}
studies:
  s: {problem: [field_first, masks_first], scheme: fourier-collocation, n: [128, 256]}
