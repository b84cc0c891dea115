format: 1
title: Axle counters follow a train through two sections, then a cable is cut
duration: 3min
until: T1.arrived and evaluator.restorations == 1

tracks:
  line: {length: 900m, speed: 60km/h}

devices:
  P1: {type: counting-point, at: 200m}
  P2: {type: counting-point, at: 450m}
  P3: {type: counting-point, at: 700m}
  evaluator:
    type: section-evaluator
    sections: {S1: [P1, P2], S2: [P2, P3]}

links:
  cable1: {between: [P1, evaluator], impair: delay 5ms 2ms loss 2%}
  cable2: {between: [P2, evaluator], impair: delay 5ms 2ms corrupt 1%}
  cable3: {between: [P3, evaluator], impair: delay 5ms 2ms}

trains:
  T1: {at: 150m, to: 850m}

timeline:
  - when: T1.position > 470m
    say: Telegrams are lost while the train passes P2; the next one carries the total
    do: cable2 cut 300ms
  - when: T1.position > 650m
    say: P1 falls silent for longer than the time-out
    do: cable1 cut 3s
  - when: evaluator.sections.S1 == disturbed and T1.position > 650m and cable1.up
    after: 4s
    say: The cable is back, but only the operator can clear a disturbed section
    do: evaluator restore S1

expect:
  - say: the train is counted from one section into the next
    eventually:
      - evaluator.sections.S1 == clear
      - evaluator.axles.S1 == 12
      - evaluator.sections.S1 == occupied and evaluator.sections.S2 == occupied
      - evaluator.sections.S1 == clear and evaluator.axles.S2 == 12
      - evaluator.sections.S2 == clear
  - say: silence disturbs S1, and it stays so until it is restored
    eventually:
      - evaluator.sections.S1 == clear
      - evaluator.sections.S1 == disturbed and not cable1.up
      - evaluator.sections.S1 == disturbed and cable1.up
      - evaluator.sections.S1 == clear
  - say: the train gets through and leaves both sections clear
    finally: T1.arrived and evaluator.relays.S1 and evaluator.relays.S2
