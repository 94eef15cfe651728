domain: {ring: [-10, 10]}
time: 1000
equations:
  600 * u': -u + 10 * (mod(t, 1000/130) < 0.09) * exp(-x^2)
initial: 0
observables:
  level: {value: u, at: 0}
