# The line of `railnet threats`. It is tiny, so that a trial sees a whole sequence in a short time.
format: 1
duration: 3s
tracks: {line: {length: 100m}}
devices:
  west: {type: sab-station, at: 30m, operator: 50ms}
  east: {type: sab-station, at: 33m, operator: 50ms}
links:
  fibre: {between: [west, east]}
trains:
  T1: {at: 29.5m, length: 3m, axles: 2, overhang: 0.5m, acceleration: 5m/s2}
  T2: {at: 20m, length: 3m, axles: 2, overhang: 0.5m}
