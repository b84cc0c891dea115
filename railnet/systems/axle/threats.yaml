# The line of `railnet threats`. It is tiny, so that a train passes both sensors in a short time.
format: 1
duration: 7s
tracks: {line: {length: 200m}}
devices:
  P1: {type: counting-point, at: 50m}
  P2: {type: counting-point, at: 65m}
  evaluator: {type: section-evaluator, sections: {S1: [P1, P2]}}
links:
  cable1: {between: [P1, evaluator]}
  cable2: {between: [P2, evaluator]}
trains:
  T1: {at: 50m, length: 10m, axles: 4, overhang: 1m, acceleration: 2m/s2}
  T2: {at: 20m, to: 40m, length: 10m, axles: 4, overhang: 1m}
