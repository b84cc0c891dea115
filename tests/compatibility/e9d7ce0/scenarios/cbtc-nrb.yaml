format: 1
title: Track circuits that miss trains, found by a lost train and by a location report
duration: 3min
until: U.arrived and T1.arrived and ats.answer == not-occupied

tracks:
  line: {length: 670m, speed: 45km/h}

devices:
  zone:
    type: zone-controller
    circuits: {C1: 50m, C2: 50m, C3: 60m, C4: 60m, C5: 60m, C6: 60m, C7: 270m, C8: 60m}
    signals: up
    options: {brake: service, nrb_memory: true, nrb_proof: cbtc-train, nrb_reset: while-occupied}
  ats: {type: ats}
  cab1: {type: carborne-controller, train: T1, driver: 1s, restricted_speed: 30km/h}

links:
  office: {between: [ats, zone]}
  radio1: {between: [cab1, zone], transport: mqtt, impair: delay 30ms 10ms loss 1%}

trains:
  U: {at: 150m, length: 30m}  # no controller: it runs on the lineside signals
  T1: {at: 35m, length: 30m, waits: true}

timeline:
  - {at: 1s, do: zone fail C5 nrb}
  - when: ats.alarms == nrb-C5 and U.rear > 290m
    say: C5 is repaired, but only a train can show that, and a car may be left on C3 to C5
    do: [zone repair C5, ats reset-memory C5, T1 go]
  - {when: ats.circuits.C3.status == nrb-memory, do: ats reset-memory C3}
  - {when: ats.circuits.C4.status == nrb-memory, do: ats reset-memory C4}
  - {when: ats.circuits.C5.status == nrb-memory, do: ats reset-memory C5}
  - when: T1.rear > 345m and cab1.mode == automatic
    say: C7 fails under T1
    do: zone fail C7 nrb
  - {when: cab1.mode == restricted and T1.position > 560m, do: zone repair C7}
  - when: ats.circuits.C7.status == nrb-memory and not ats.circuits.C7.occupied
    say: The operator is too late, for a reset is accepted only while the circuit is occupied
    do: ats reset-memory C7

expect:
  - say: the unequipped train vanishes, three circuits are tagged, and it is picked up again
    eventually:
      - zone.failed == 3 and zone.circuits.C3.status == nrb and zone.circuits.C5.status == nrb
      - ats.alarms == lost-train and ats.unequipped.uncertain
      - zone.circuits.C7.train and zone.circuits.C6.status == normal
      - ats.unequipped.on == C7 and not ats.unequipped.uncertain
  - say: T1 sweeps the three on sight, and each memory is reset under it
    eventually:
      - ats.answer == wrong-status
      - cab1.mode == restricted and zone.circuits.C5.car
      - cab1.mode == restricted and not zone.circuits.C5.car
      - cab1.mode == automatic and zone.failed == 0
  - say: the location of T1 shows up C7; the service brake stops it, and it goes on by sight
    eventually:
      - zone.circuits.C7.status == nrb
      - cab1.brake == service
      - T1.speed == 0km/h
      - cab1.mode == restricted and T1.speed > 20km/h
  - say: C7 keeps its memory, as the reset comes when it is vacant
    eventually: ats.answer == not-occupied and zone.circuits.C7.status == nrb-memory
  - say: both trains get through
    finally: U.arrived and T1.arrived
