format: 1
title: Two zones with a failed circuit at their border, mixed traffic and gaps in the radio
duration: 150s
until: T1.arrived and U.arrived and T2.arrived

tracks:
  line: {length: 390m, speed: 60km/h}

devices:
  west:
    type: zone-controller
    circuits: {W1: 60m, W2: 60m, W3: 60m}
    signals: up
    options: &options {arb_operation: automatic, arb_speed: 30km/h, restricted_authority: false}
  east:
    type: zone-controller
    from: 180m
    circuits: {E1: 60m, E2: 60m, E3: 90m}
    signals: up
    options: *options
  ats: {type: ats}
  cab1: {type: carborne-controller, train: T1}
  cab2: {type: carborne-controller, train: T2, driver: 1s, restricted_speed: 30km/h}

links:
  border: {between: [west, east], impair: delay 5ms}
  office-west: {between: [ats, west]}
  office-east: {between: [ats, east]}
  radio1-west: {between: [cab1, west], transport: mqtt, impair: &gaps handover every 12s for 400ms}
  radio1-east: {between: [cab1, east], transport: mqtt, impair: *gaps}
  radio2-west: {between: [cab2, west], transport: mqtt, impair: *gaps}
  radio2-east: {between: [cab2, east], transport: mqtt, impair: *gaps}

trains:
  T1: {at: 160m, length: 30m, waits: true}
  U: {at: 105m, length: 30m, waits: true}  # no controller: it runs on the lineside signals
  T2: {at: 40m, length: 30m, waits: true}

timeline:
  - {when: cab1.display.authority == exit, after: 1s, do: east fail E1 arb}
  - {when: ats.alarms == arb-E1, do: T1 go}
  - when: T1.rear > 250m
    say: T1 loses its radio for 5 s, and an unequipped train sets off behind it
    do: [radio1-east cut 5s, U go]
  - {when: U.position > 190m, do: T2 go}

expect:
  - say: east hears from west that no train came, and calls its border circuit ARB
    eventually: [east.circuits.E1.occupied and east.failed == 0, east.circuits.E1.status == arb]
  - say: T1 is given authority across the border, and is handed over on the move
    eventually:
      - cab1.zone == west and cab1.limit > 180m
      - cab1.zone == east and T1.speed > 15km/h and cab1.display.limit < 31km/h
  - say: the long gap stops T1, and it recovers
    eventually: [ats.alarms == silent-T1, T1.speed == 0km/h, cab1.authorised and T1.speed > 5km/h]
  - say: the unequipped train is followed from zone to zone
    eventually:
      - west.circuits.W3.train and east.circuits.E1.car
      - east.circuits.E2.train and not west.circuits.W3.train
      - ats.unequipped.on == E3 and ats.unequipped.count == 1
  - say: T2 keeps a buffer circuit in west for a car presumed in east, and sweeps across the border
    eventually:
      - cab2.zone == west and cab2.display.authority == buffer-circuit
      - cab2.mode == restricted and T2.position < 120m
      - cab2.zone == east and not east.circuits.E1.car
      - cab2.mode == automatic
  - say: no other circuit is blamed, and no train is lost or invented
    never: west.failed > 0 or east.failed > 1 or ats.alarms == lost-train or ats.alarms == unknown-train
  - say: all three trains get through
    finally: T1.arrived and U.arrived and T2.arrived
