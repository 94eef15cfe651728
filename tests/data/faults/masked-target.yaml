domain: {ring: [-10, 10]}
time: 10
kernel: (abs(x - 3.45) < 0.2) * exp(-y^2)
firing_rate: sigmoid(4*u)
initial: 0
observables:
  target: {value: u, at: 3.45}
