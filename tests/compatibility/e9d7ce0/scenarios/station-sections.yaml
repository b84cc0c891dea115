#                                   P3 -- track1 -- P5
#   P1 -- approach -- P2 -- turnout <
#                                   P4 -- track2 -- P6
format: 1
title: Polled counting points in a station, with a turnout, a miscount and a restart
duration: 3min
until: T2.arrived and station.restorations > 0

set: {axle.cycle: 200ms, axle.timeout: 2.4s}

tracks:
  main: {length: 720m, speed: 60km/h}
  loop: {length: 720m, speed: 40km/h, branches_from: main, at: 370m}

devices:
  P1: {type: counting-point, at: 200m}
  P2: {type: counting-point, at: 350m}
  P3: {type: counting-point, at: 430m}
  P4: {type: counting-point, at: 430m, track: loop}
  P5: {type: counting-point, at: 650m}
  P6: {type: counting-point, at: 650m, track: loop}
  station:
    type: section-evaluator
    polled: true
    self_check: true
    sections:
      approach: [P1, P2]
      turnout: [P2, P3, P4]
      track1: [P3, P5]
      track2: [P4, P6]

links:
  bus1: {between: [station, P1], impair: &bus delay 3ms corrupt 0.2%}
  bus2: {between: [station, P2], impair: *bus}
  bus3: {between: [station, P3], impair: *bus}
  bus4: {between: [station, P4], impair: *bus}
  bus5: {between: [station, P5], impair: *bus}
  bus6: {between: [station, P6], impair: *bus}

trains:
  T1: {track: loop, at: 170m, to: 630m, speed: 40km/h}
  T2: {at: 80m, waits: true}

timeline:
  - when: T1.rear > 300m
    say: T1 takes the loop, and T2 follows on the main line
    do: T2 go
  - {when: T2.position > 300m, say: P2 is going to miss an axle of T2, do: P2 miss-axles 1}
  - when: T2.rear > 660m and station.sections.track1 == clear
    say: P5 restarts; no neighbouring section can vouch for it, so the operator has to
    do: P5 restart
  - {when: P5.restarts == 1 and station.sections.track1 == disturbed, do: station restore track1}
  - when: P5.restarts == 1 and station.sections.track1 == disturbed and bus5.up
    after: 4s
    do: station restore track1

expect:
  - say: T1 goes over the turnout into track2, and track1 stays clear
    eventually:
      - station.axles.approach == 12
      - station.axles.turnout > 0 and not station.relays.turnout
      - station.axles.track2 == 12 and station.relays.turnout and station.relays.track1
  - say: the miscount leaves one axle in the approach and disturbs the turnout
    eventually:
      - T2.rear > 350m and station.axles.approach == 1
      - station.sections.turnout == disturbed and station.axles.turnout == -1
  - say: the self-check finds the point at fault and restores both sections
    eventually: station.corrections == 1 and station.relays.approach and station.relays.turnout
  - say: a restart disturbs track1 until the operator restores it
    eventually:
      - P5.restarts == 1 and station.sections.track1 == disturbed
      - station.restorations == 1 and station.relays.track1
  - say: both trains get through, and track2 still holds T1
    finally: T1.arrived and T2.arrived and station.sections.track2 == occupied
