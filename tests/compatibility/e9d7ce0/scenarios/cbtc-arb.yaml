format: 1
title: A track circuit stuck at occupied, passed under Restricted Authority, swept and repaired
duration: 3min
until: T1.arrived and U.arrived and T2.arrived

tracks:
  line: {length: 420m, speed: 60km/h}

devices:
  zone:
    type: zone-controller
    circuits: {C1: 60m, C2: 60m, C3: 60m, C4: 60m, C5: 60m, C6: 60m, C7: 60m}
    signals: up
    options: {arb_operation: manual, arb_speed: 30km/h, restricted_authority: true, arb_memory: true}
  ats: {type: ats}
  cab1: {type: carborne-controller, train: T1, driver: 1s}
  cab2: {type: carborne-controller, train: T2, driver: 1s, restricted_speed: 30km/h}

links:
  office: {between: [ats, zone]}
  radio1: {between: [cab1, zone], transport: mqtt, impair: delay 30ms 10ms loss 1%}
  radio2: {between: [cab2, zone], transport: mqtt, impair: delay 30ms 10ms loss 1%}

trains:
  T1: {at: 170m, length: 30m, waits: true}
  U: {at: 105m, length: 30m, waits: true}  # no controller: it runs on the lineside signals
  T2: {at: 40m, length: 30m, waits: true}

timeline:
  - {when: cab1.authorised, do: zone fail C5 arb}
  - {when: cab1.display.authority == failed-circuit, do: T1 go}
  - when: ats.alarms == arb-C5 and T1.position > 180m
    say: Nothing is on C5, so the operator lets trains over it
    do: ats grant-authority C5
  - when: T1.position > 245m
    say: The operator takes the authority back while T1 is on C5, and then gives it again
    do: ats cancel-authority C5
  - {when: cab1.brake == service, do: [ats grant-authority C5, U go]}
  - when: ats.circuits.C5.car and U.position > 240m
    say: An unequipped train has been over C5; no authority can be given until it is swept
    do: [ats grant-authority C5, T2 go]
  - {when: T2.position > 280m and not zone.circuits.C5.car, do: zone repair C5}
  - {when: ats.circuits.C5.status == arb-memory, after: 1s, do: ats reset-memory C5}

expect:
  - say: sudden occupation is taken as ARB, and the operator is told
    eventually: [zone.circuits.C5.status == arb, ats.alarms == arb-C5]
  - say: under Restricted Authority T1 stops at C5, and crosses it in manual mode at 30 km/h
    eventually:
      - zone.circuits.C5.restricted_authority
      - T1.speed == 0km/h and T1.position > 230m and cab1.mode == automatic
      - cab1.mode == manual and T1.position > 240m and cab1.display.limit < 31km/h
      - cab1.mode == automatic
  - say: cancelling the authority brings on the service brake
    eventually: [cab1.brake == service and not zone.circuits.C5.restricted_authority, cab1.brake == released]
  - say: the unequipped train cancels the authority and leaves a presumed car
    eventually:
      - zone.circuits.C5.car and not zone.circuits.C5.restricted_authority
      - ats.unequipped.uncertain
      - ats.answer == not-swept
  - say: T2 is held a circuit short, and sweeps C5 on sight
    eventually:
      - cab2.display.authority == buffer-circuit and T2.speed == 0km/h and T2.position > 160m
      - cab2.mode == restricted and T2.position < 180m
      - cab2.mode == restricted and not zone.circuits.C5.car
  - say: the repair is remembered until the operator resets it
    eventually: [zone.circuits.C5.status == arb-memory, zone.failed == 0]
  - say: no other circuit is blamed
    never: zone.failed > 1
  - say: all three trains get through
    finally: T1.arrived and U.arrived and T2.arrived
