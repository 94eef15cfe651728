problems:
  model:
    domain:
      ring: [-50, 50]
    time: 10
    equations: {u': -u + W(sigmoid(10*(u - 0.3)))}
    initial: '1'
    observables:
      probe: {value: u, at: 1.5}
    kernels: {W: exp(-r)/2 * (abs(x - 1.5) > 1)}
