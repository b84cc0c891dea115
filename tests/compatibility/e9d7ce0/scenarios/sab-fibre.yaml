format: 1
title: A train each way under semi-automatic block, with the fibre cut twice
duration: 5min
until: T2.arrived and west.block == free and east.block == free

tracks:
  line: {length: 1300m, speed: 80km/h}
  loop: {length: 1300m, branches_from: line, at: 1130m}

devices:
  west: {type: sab-station, at: 200m, operator: 2s}
  east: {type: sab-station, at: 1100m, operator: 2s}

links:
  fibre:
    between: [west, east]
    impair: delay 2ms 0.5ms loss 0.5% corrupt 0.2%

trains:
  T1: {at: 190m}
  T2: {track: loop, at: 1170m, to: 50m, direction: down, waits: true}

timeline:
  - when: west.output == consent
    after: 500ms
    say: The fibre is cut while consent stands
    do: fibre cut 1s
  - when: T1.position > 700m
    say: The fibre is cut with the train on the line; the block relays hold
    do: fibre cut 5s
  - {when: T1.rear > 1130m, do: T2 go}

expect:
  - say: the cut drops the consent to idle, and it comes back
    eventually: [west.output == consent, west.output == idle and not west.link, west.output == consent]
  - say: the sequence runs to its end for T1
    eventually:
      - west.signal_open
      - east.block == departure-received
      - east.block == train-arrived
      - west.output == arrival
      - west.block == free
  - never: west.signal_open and east.signal_open
  - say: both trains get through
    finally: T1.arrived and T2.arrived
