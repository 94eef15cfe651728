problems:
  model:
    domain:
      ring: [-10, 10]
    time: 400
    equations: {u': 0.1*laplacian(u) - (u - (1)) + W(1*tanh(1.3*(u - (1))/1)) - 2*a, 5*a': u - (1) - a}
    initial: {u: 1 + 1e-06, a: '0'}
    observables:
      probe: {value: u, at: 0}
    kernels: {W: exp(-r^2)/sqrt(pi)}
