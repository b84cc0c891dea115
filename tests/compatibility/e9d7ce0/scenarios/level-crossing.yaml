format: 1
title: A level crossing with a train from each side, a wrong order, an overstay and a fault
duration: 4min
until: crossing.restorations > 0 and station.road.crossing == open

set: {axle.cycle: 200ms, axle.timeout: 1.8s}

tracks:
  line: {length: 1300m, speed: 72km/h}
  loop: {length: 1300m, speed: 72km/h, branches_from: line, at: 1075m}

devices:
  CP1: {type: counting-point, at: 130m}
  CP2: {type: counting-point, at: 585m}
  CP3: {type: counting-point, at: 615m}
  CP4: {type: counting-point, at: 1070m}
  crossing:
    type: level-crossing
    at: 600m
    points: [CP1, CP2, CP3, CP4]
    warning_time: 20s
    barriers: 8s
    reclosing: 30s
  station: {type: crossing-monitor}

links:
  cable1: {between: [CP1, crossing]}
  cable2: {between: [CP2, crossing]}
  cable3: {between: [CP3, crossing]}
  cable4: {between: [CP4, crossing]}
  report: {between: [crossing, station], impair: delay 10ms 2ms loss 1%}

trains:
  T1: {at: 60m, speed: 72km/h}
  T2: {track: loop, at: 1076m, to: 1062m, direction: down, waits: true}

timeline:
  - when: T1.rear > 615m
    say: T2 draws past CP4 while T1 is leaving, then sets back
    do: T2 go
  - {when: T2.arrived and T2.position < 1070m, do: T2 reverse 1140m}
  - {when: T1.rear > 1075m and crossing.phase == idle, after: 1s, do: T2 reverse}
  - when: T2.rear < 560m
    say: T2 crawls through the departure section
    do: T2 run-at 20km/h
  - {when: crossing.phase == overstay, after: 1s, do: T2 run-at 72km/h}
  - when: T2.rear < 130m and crossing.phase == idle
    after: 2s
    say: A sensor fails and is repaired; the road stays closed until the crossing is restored
    do: [CP2 fail-sensor, CP2 repair]
  - {when: CP2.faults == 1 and CP2.sensor == free, after: 4s, do: crossing restore}

expect:
  - say: the road closes for T1 and opens as soon as its tail is past
    eventually:
      - crossing.road == open
      - crossing.phase == approach and crossing.barriers == raised
      - crossing.barriers == lowered and T1.position < 585m
      - crossing.road == open and crossing.sections.high_approach == occupied
  - say: an axle against the traffic closes it again until all its sections are clear
    eventually:
      - crossing.phase == leaving
      - crossing.phase == wrong-order and crossing.road == closed
      - crossing.road == open and T1.rear > 1070m
  - say: it closes for T2 from the other side, opens behind it, and closes again on the overstay
    eventually:
      - crossing.phase == approach and crossing.sections.high_approach == occupied
      - crossing.road == open and crossing.sections.low_approach == occupied
      - crossing.phase == overstay and crossing.road == closed
      - crossing.road == open and T2.rear < 130m
  - say: the station sees the fault, and its end after the restoration
    eventually:
      - CP2.faults == 1 and station.alarm.crossing and station.road.crossing == closed
      - crossing.restorations == 2 and not station.alarm.crossing
  - say: both trains get through
    finally: T1.arrived and T2.arrived
