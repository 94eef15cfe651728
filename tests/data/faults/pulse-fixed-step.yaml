problems:
  model:
    domain:
      ring: [-10, 10]
    time: 6
    equations: {u': -u + W(sigmoid(10*(u-0.5))) + 20*exp(-x^2)*(t > 5.016)*(t < 5.026)}
    initial: '0'
    observables:
      probe: {value: u, at: 0}
    kernels: {W: exp(-r)/2}
