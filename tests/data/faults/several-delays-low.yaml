problems:
  p:
    domain:
      ring: [-pi, pi]
    time: 5
    populations: [e, i]
    tau: {e: 1, i: 2}
    kernel:
      e: {e: cos(d)/pi, i: -3*cos(d)/pi}
      i: {e: 2*cos(d)/pi}
    firing_rate: u
    delay:
      e: {e: 0.3, i: 1}
      i: {e: 0.5}
    history: {e: exp(0.428635581233781*t)*(1.0*cos(0.869488169969437*t)-(0.0)*sin(0.869488169969437*t))*cos(x),
      i: exp(0.428635581233781*t)*(0.23740493593043363*cos(0.869488169969437*t)-(-0.5883366692044739)*sin(0.869488169969437*t))*cos(x)}
