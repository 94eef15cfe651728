# The excitatory and inhibitory tissue of Wilson and Cowan (1973), with its refractory factors, in three regimes.
#
#   transient     E(0, t) first peaks at 0.314827657, at t = 5.9024946.
#   oscillating   E(0, t) has the period 45.7545199, and swings between 0.01011832 and 0.32186293.
#   steady        At t = 1000, E(0) = 0.496957514, and E exceeds 0.25 over a width of 143.80353.
#
#   nfsolve run examples/wilson_cowan.yaml --problem oscillating --scheme fe-collocation -n 1024 --plot waves.png
problems:
  transient: &tissue
    domain: {ring: [-500, 500]}
    time: 30
    parameters: {p: 1.5, q: 1.35, c: 1.8, s: 30, a: 0.3, b: 17, P: 0}
    kernels: {A: p * exp(-r / 40), B: q * exp(-r / 60), C: c * exp(-r / s)}
    equations:
      S(z, gain, level): sigmoid(gain * (z - level)) - sigmoid(-gain * level)
      10 * E': -E + (1 - E) * S(A(E) - B(I) + P * exp(-(x / 80)^2), 0.5, 9)
      10 * I': -I + (1 - I) * S(B(E) - C(I), a, b)
    initial: {E: 0.1 * exp(-(x / 100)^2), I: 0}
  oscillating:
    <<: *tissue
    time: 600
    parameters: {p: 2, q: 1.5, c: 0.1, s: 20, a: 1, b: 15, P: 5}
    initial: 0
  steady:
    <<: *tissue
    time: 1000
    parameters: {p: 2, q: 1.35, c: 1.8, s: 30, a: 0.3, b: 17, P: 0}
    initial: {E: 0.2 * exp(-(x / 50)^2), I: 0}

studies:
  transient: {problem: transient, scheme: fe-collocation, n: {from: 128, to: 2048, factor: 2}, split: false}
