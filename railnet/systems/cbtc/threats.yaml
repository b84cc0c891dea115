# The line of `railnet threats`: one train closes up to another, under a speed limit.
format: 1
duration: 15s
tracks: {line: {length: 300m, speed: 60km/h}}
devices:
  zone: {type: zone-controller, speed_limits: [{from: 60m, to: 120m, speed: 20km/h}]}
  cab1: {type: carborne-controller, train: T1}
  cab2: {type: carborne-controller, train: T2}
links:
  radio1: {between: [cab1, zone]}
  radio2: {between: [cab2, zone]}
trains:
  T1: {at: 120m, to: 140m, length: 30m}
  T2: {at: 50m, length: 30m}
