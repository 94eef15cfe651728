problems:
  model:
    domain:
      ring: [-10, 10]
    time: 30
    equations: {u': -u + W(sigmoid(10*(u-0.5))) + 2*sin(2*pi*t/10)*exp(-((x - 1)/0.05)^2)}
    initial: '0.1'
    observables:
      probe: {value: u, at: 1}
    kernels: {W: exp(-r)/2}
