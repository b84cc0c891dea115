format: 1
title: Three link families at once, on a line short enough to watch in real time
duration: 28s
until: >-
  local.arrived and west.block == free and east.block == free and counter.relays.block
  and metro.arrived

tracks:
  branch: {length: 200m}
  subway: {length: 400m, speed: 60km/h}

trains:
  local: {track: branch, at: 48m, to: 135m, length: 20m, axles: 4, acceleration: 1.5m/s2,
          braking: 1.5m/s2, emergency_braking: 2m/s2}
  metro: {track: subway, at: 100m, to: 180m}

devices:
  west: {type: sab-station, track: branch, at: 50m, operator: 800ms}
  east: {type: sab-station, track: branch, at: 105m, operator: 800ms}
  entry: {type: counting-point, track: branch, at: 52m}
  exit: {type: counting-point, track: branch, at: 103m}
  counter: {type: section-evaluator, sections: {block: [entry, exit]}}
  zone: {type: zone-controller, track: subway}
  cab: {type: carborne-controller, train: metro}

links:
  fibre: {between: [west, east], impair: delay 2ms 0.5ms loss 2% corrupt 1%}
  cable1: {between: [entry, counter], impair: delay 5ms 2ms loss 3% duplicate 2%}
  cable2: {between: [exit, counter], impair: delay 5ms 2ms ber 1e-4}
  radio: {between: [cab, zone], transport: mqtt, impair: delay 30ms 10ms loss 5% corrupt 5% replay 5%}

timeline:
  - when: west.output == consent
    after: 400ms
    say: East has given consent. Now the fibre is cut
    do: fibre cut 1.5s

expect:
  - say: the cut drops the SAB output to idle, and it recovers
    eventually:
      - west.output == consent
      - west.output == idle and not west.link
      - west.output == consent
  - say: the axles are counted in and out
    eventually: [counter.axles.block == 4, counter.sections.block == clear]
  - say: the metro train is given movement authority
    eventually: cab.authorised
  - say: both trains get through, and the block is free again
    finally: local.arrived and metro.arrived and west.block == free and east.block == free
