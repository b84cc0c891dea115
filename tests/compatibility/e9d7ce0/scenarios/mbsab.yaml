format: 1
title: MBSAB with a cancelled consent, automatic arrival, and a wagon left on the line
duration: 3min
until: T2.arrived

tracks:
  line: {length: 1200m, speed: 80km/h}
  loop: {length: 1200m, branches_from: line, at: 1005m}

devices:
  A: {type: mbsab-station, at: 200m}
  B: {type: mbsab-station, at: 1000m}

links:
  fibre: {between: [A, B], impair: delay 5ms 1ms loss 1%}

trains:
  T1: {at: 190m}
  T2: {track: loop, at: 1010m, to: 20m, direction: down, waits: true}

timeline:
  - {when: A.line == clear and B.line == clear, after: 1s, do: B give-consent}
  - when: A.block == consent-received
    after: 2s
    say: B takes its consent back before A has used it
    do: B cancel-consent
  - {when: A.block == cancel-received, after: 4s, do: B give-consent}
  - {when: A.block == cancel-received, after: 8s, do: A open-signal}
  - {when: T1.arrived and A.block == free and B.block == free, after: 2s, do: A give-consent}
  - {when: B.block == consent-received, after: 2s, do: [B open-signal, T2 go]}
  - {when: T2.position < 800m, say: A coupling parts, do: T2 uncouple 4}
  - when: T2.position < 60m
    say: T2 is in, but four axles are not, so there is no arrival and no new consent
    do: A give-consent

expect:
  - say: a cancelled consent returns both stations to free
    eventually:
      - A.block == consent-received
      - B.block == cancelling
      - A.block == free and B.block == free and T1.position < 200m
  - say: arrival of the whole of T1 is given automatically
    eventually:
      - A.signals.exit == green
      - A.signals.exit == red and B.axles == 12
      - B.block == arrival-given and B.line == clear
      - A.block == free
  - never: A.signals.exit == green and B.signals.exit == green
  - say: the wagon keeps the line occupied and blocked
    finally: A.line == occupied and A.axles == 4 and B.block == train-sent
  - say: both trains get through
    finally: T1.arrived and T2.arrived
