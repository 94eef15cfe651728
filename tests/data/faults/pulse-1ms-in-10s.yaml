problems:
  model:
    domain:
      ring: [-10, 10]
    time: 10000
    equations: {10*u': -u + W(sigmoid(10*(u - 0.45))) + 30*exp(-x^2/9)*(t > 5000.1)*(t < 5001.1)}
    initial: '0'
    observables:
      probe: {value: u, at: 0}
    kernels: {W: exp(-r)/2}
