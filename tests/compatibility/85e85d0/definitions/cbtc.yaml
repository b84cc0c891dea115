format: 1
name: cbtc
title: Communications-based train control, with failed track circuits
inside: safety
parameters: {head: 0x5243, code: mac, cycle: 500ms, timeout: 3s}

enums:
  direction: {up: 0, down: 1}
  mode: {automatic: 0, manual: 1, restricted: 2}
  status: {normal: 0, arb: 1, arb-memory: 2, nrb: 3, nrb-memory: 4, declared-failed: 5}
  limit:
    train: 1
    silent-train: 2
    unequipped-train: 3
    opposing-authority: 4
    failed-circuit: 5
    buffer-circuit: 6
    shared-circuit: 7
    zone-border: 8
    end-of-territory: 9
    exit: 10

fields:
  - name: message
    type: u8
    role: message
    doc: Which message follows
    enum:
      registration: 0x01
      location-report: 0x02
      deregistration: 0x03
      movement-authority: 0x11
      standby: 0x12
      border: 0x21
      ats-command: 0x31
      zone-status: 0x32
  - type: switch
    on: message
    cases:
      registration:
        - &location {name: location, type: layer, fields: location, doc: Where the train is}
        - {name: overhang, type: u8, scale: 0.1, unit: m, doc: From each end of the train to its nearest axle}
      location-report:
        - *location
      deregistration:
        - {name: integrity, type: bool, default: true, doc: "The train was complete when it left the track, or has not come yet"}
      movement-authority:
        - &located_at {name: located_at, type: i32, scale: 0.01, unit: m, doc: The reported front that this answers}
        - &limit {name: limit, type: i32, scale: 0.01, unit: m, doc: "Movement authority limit, which the front must not pass"}
        - &limit_kind
          type: bits
          doc: What the limit is, and how it is enforced
          fields:
            - {name: direction, type: u1, enum: direction, doc: The way that the train may run}
            - {name: service_brake, type: bool, doc: "If the limit comes too late to be met, use the monitored service brake"}
            - {name: spare, type: u2, const: 0, doc: Not used}
            - {name: limit_type, type: u4, enum: limit, doc: What lies beyond the limit}
        - &restriction_count {name: restriction_count, type: u8, doc: How many restrictions follow}
        - &restrictions
          name: restrictions
          type: list
          count: restriction_count
          fields: restriction
          doc: Stretches with a lower speed, or closed to some modes
      standby:
        - name: reason
          type: u8
          enum: {unregistered: 1, roll-call: 2, other-zone: 3}
          doc: Why there is no authority; all but other-zone withdraw the one that was given
      border:
        - type: bits
          doc: The sender's track circuit at the border
          fields:
            - &status {name: status, type: u3, enum: status, doc: Whether and how the circuit has failed}
            - &occupied {name: occupied, type: bool, doc: The circuit reports occupied}
            - &car {name: car, type: bool, doc: A car is presumed to stand on the circuit}
            - {name: passing, type: bool, doc: A train that does not report is on the circuit or coming onto it}
            - &lost {name: lost, type: bool, doc: A train that does not report vanished from this circuit}
            - {name: receding, type: bool, doc: What is on the circuit came onto it from the border}
        - {name: vehicle_count, type: u8, doc: How many vehicles follow}
        - name: vehicles
          type: list
          of: u16
          count: vehicle_count
          doc: Addresses of the trains on that circuit now or within two time-outs; 0 is an unequipped one
        - {name: offered, type: u16, doc: "Hand-over: the train whose authority has reached the border; 0 for none"}
        - {name: accepted, type: u16, doc: "Hand-over: the offered train that the limit below is for; 0 for none"}
        - *limit
        - *limit_kind
        - *restriction_count
        - *restrictions
      ats-command:
        - {name: number, type: u16, doc: One more for each new order; repeated until it is answered}
        - name: order
          type: u8
          doc: What the operator asks; none keeps the link alive
          enum: {none: 0, grant-authority: 1, cancel-authority: 2, reset-memory: 3, declare-failed: 4, declare-repaired: 5}
        - {name: circuit, type: u8, doc: "Which circuit of the zone, counted from 1 at its low end"}
      zone-status:
        - {name: answered, type: u16, doc: Number of the last order}
        - name: answer
          type: u8
          doc: What became of that order
          enum: {none: 0, done: 1, no-such-circuit: 2, wrong-status: 3, not-swept: 4, not-occupied: 5, not-provided: 6}
        - {name: circuit_count, type: u8, doc: How many circuits follow}
        - {name: circuits, type: list, count: circuit_count, fields: circuit, doc: "Every circuit of the zone, from its low end"}
        - {name: train_count, type: u8, doc: How many trains follow}
        - {name: trains, type: list, count: train_count, fields: train, doc: The equipped trains in the zone}

layouts:
  location:
    - &front {name: front, type: i32, scale: 0.01, unit: m, doc: Best estimate of where the leading end is}
    - {name: error, type: u16, scale: 0.01, unit: m, doc: The true front is no further than this from the estimate}
    - &speed {name: speed, type: u16, scale: 0.01, unit: m/s, max: 150, doc: Speed of the train}
    - {name: train_length, type: u16, scale: 0.1, unit: m, min: 1, doc: Length of the complete train}
    - type: bits
      doc: How the train runs
      fields:
        - &direction {name: direction, type: u1, enum: direction, doc: Up is towards higher positions}
        - &mode {name: mode, type: u2, enum: mode, doc: Automatic and manual are under CBTC protection; restricted is on sight}
        - &integrity {name: integrity, type: bool, default: true, doc: The train is proved complete}
        - {name: spare, type: u4, const: 0, doc: Not used}
  restriction:
    - {name: low, type: i32, scale: 0.01, unit: m, doc: Lower end of the stretch}
    - {name: high, type: i32, scale: 0.01, unit: m, doc: Upper end of the stretch}
    - {name: speed, type: u16, scale: 0.01, unit: m/s, max: 150, doc: Highest speed under CBTC protection}
    - type: bits
      doc: How the restriction is enforced
      fields:
        - {name: mode, type: u2, enum: mode, doc: The most automatic mode that is allowed here}
        - {name: front_only, type: bool, doc: "It ends when the front leaves the stretch, not the rear"}
        - {name: service_brake, type: bool, doc: "If it comes too late to be met, use the monitored service brake"}
        - {name: failed_circuit, type: bool, doc: "Its cause is a failed track circuit, not the line"}
        - {name: spare, type: u3, const: 0, doc: Not used}
  circuit:
    - type: bits
      doc: One track circuit
      fields:
        - *status
        - *occupied
        - *car
        - {name: unequipped, type: bool, doc: The circuit is taken to be occupied by an unequipped train}
        - *lost
        - {name: restricted_authority, type: bool, doc: Restricted Authority stands}
  train:
    - {name: train, type: u16, doc: Address of its carborne controller}
    - *front
    - *speed
    - type: bits
      doc: How the train runs
      fields:
        - *direction
        - *mode
        - *integrity
        - {name: silent, type: bool, doc: Its reports have stopped; the rest is from the last one}
        - {name: spare, type: u3, const: 0, doc: Not used}
