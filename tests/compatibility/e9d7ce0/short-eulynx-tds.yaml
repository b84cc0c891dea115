format: 1
title: A EULYNX axle counter reports to its interlocking over two RaSTA channels
duration: 3s
until: T1.arrived and interlocking.sections.TDS01 == vacant and counter.restorations == 1

# The options of the network. Outside equipment must have the same, and the same MD4 words.
set: {rasta.crc: A, rasta.code: half}

tracks:
  line: {length: 600m, speed: 60km/h}

devices:
  counter:
    type: tds-counter
    id: 0x62
    sci_name: TDS01
    points: {P1: {at: 100m}, P2: {at: 300m}}
    # A section reports under its own name. This counter's only section shares the counter's.
    sections: {TDS01: [P1, P2]}
  interlocking:
    type: tds-interlocking
    id: 0x61  # The lower id is the client.
    sci_name: IXL01

links:
  channel1: {between: [interlocking, counter], impair: delay 4ms 2ms loss 2%}
  channel2: {between: [interlocking, counter], impair: delay 12ms 4ms loss 2% duplicate 1%}

trains:
  T1: {at: 70m, to: 580m}

timeline:
  - when: T1.position > 115m
    say: Both channels drop reports as the train enters; RaSTA sends them again
    do: [channel1.counter cut 500ms, channel2.counter cut 500ms]
  - when: T1.position > 170m
    say: One channel is cut, and the other carries on alone
    do: channel1 cut 3s
  - when: T1.position > 230m
    say: Both are cut for longer than T_max; the connection closes
    do: [channel1 cut 2500ms, channel2 cut 2500ms]
  - when: T1.position > 290m
    say: P2 misses an axle, so the section stays occupied behind the train
    do: counter miss-axles P2
  - when: T1.position > 400m and interlocking.can_force_clear.TDS01
    say: The last axle counted went out, so the interlocking may use FC-C
    do: interlocking force-clear fc-c

expect:
  - say: the interlocking follows the train, and reads disturbed while it is cut off
    eventually:
      - interlocking.sections.TDS01 == vacant
      - interlocking.sections.TDS01 == occupied and interlocking.axles.TDS01 == 12
      - interlocking.sections.TDS01 == disturbed and counter.sections.TDS01 == occupied
      - interlocking.sections.TDS01 == occupied and interlocking.axles.TDS01 == 1
      - interlocking.sections.TDS01 == vacant
  - say: with no connection, the section reads as disturbed
    never: interlocking.connection == closed and interlocking.sections.TDS01 != disturbed
  - say: the train gets through and the section is vacant again
    finally: T1.arrived and interlocking.sections.TDS01 == vacant
