# Saitov, Kurbanov, Toshboyev and Boltayev describe these systems but give no telegram,
# so this layout is railnet's own.
format: 1
name: axle
title: Axle counting, MBSAB block and level crossing
inside: safety
parameters: {head: 0x5241, cycle: 100ms, timeout: 1s}
enums:
  section: {none: 0, clear: 1, occupied: 2, disturbed: 3}
layouts:
  counts:
    - {name: up, type: u16, doc: Axles that have passed towards higher positions; wraps}
    - {name: down, type: u16, doc: Axles that have passed towards lower positions; wraps}
    - name: restarts
      type: u8
      doc: One more after each restart, which also sets both counts to 0; wraps
    - name: faults
      type: u8
      doc: One more for each sensor fault, so that a short one is not missed; wraps
    - name: sensor
      type: u8
      enum: {free: 0, covered: 1, self-check: 2, failed: 3}
      doc: A wheel stands on a covered sensor; in self-check or failed it counts nothing
  sections:
    - {name: below, type: u8, enum: section, doc: The section that ends at this point}
    - {name: above, type: u8, enum: section, doc: The section that begins at this point}
  block:
    - name: word
      type: u8
      enum: {idle: 0, consent: 1, cancel: 2, released: 3, departure: 4, train-sent: 5, arrival: 6}
      doc: The sender's step in the block procedure, repeated until the other end answers
    - {name: line, type: u8, enum: section, doc: The block section as the sender sees it}
    - {name: counts, type: layer, fields: counts, doc: The sender's own counting point}
  crossing:
    - name: phase
      type: u8
      enum: {idle: 0, approach: 1, passing: 2, leaving: 3, overstay: 4, wrong-order: 5, fault: 6}
      doc: The road is open in idle and leaving, and closed in every other phase
    - name: barriers
      type: u8
      enum: {none: 0, raised: 1, lowered: 2}
      doc: Lowered a set time after the lights start; none where there are only lights
    - {name: low_approach, type: u8, enum: section, doc: The approach at lower positions}
    - {name: road, type: u8, enum: section, doc: The short section over the road}
    - {name: high_approach, type: u8, enum: section, doc: The approach at higher positions}
    - {name: restorations, type: u8, doc: One more for each artificial restoration; wraps}
fields:
  - name: type
    type: u8
    role: message
    enum: {counts: 1, sections: 2, poll: 3, block: 4, crossing: 5, acknowledge: 6}
    doc: >-
      counts goes from a counting point to its evaluator, and sections or poll comes back;
      block goes both ways between the ends of a block section; crossing goes from a level
      crossing to its station, and acknowledge comes back
  - type: switch
    on: type
    cases: {counts: counts, sections: sections, poll: sections, block: block, crossing: crossing}
