# EULYNX Baseline 4 Release 2, as the eulynx-live project implements it.
format: 1
name: sci
title: EULYNX SCI messages; train detection in full, and what all protocols share
byte_order: little
recognise: false
parameters:
  type_order: {default: little, choices: [little, big], doc: Some older equipment sends big}
enums:
  protocols:
    tds: 0x20
    interlocking: 0x01
    light-signal: 0x30
    point: 0x40
    rbc: 0x50
    level-crossing: 0x60
    command-control: 0x70
    track-worker-safety: 0x80
    generic-io: 0x90
    external-crossing: 0xC0
  common:
    version-check: 0x24
    version-answer: 0x25
    initialisation-request: 0x21
    initialisation-start: 0x22
    status-report-complete: 0x26
    initialisation-complete: 0x23
    close: 0x27
    release-for-maintenance: 0x28
    available: 0x29
    not-available: 0x2A
    reset: 0x2B
  tds:
    occupancy: 0x07
    force-clear: 0x01
    update-filling-level: 0x02
    lift-restriction: 0x03
    command-rejected: 0x06
    cancel: 0x08
    point-status: 0x0B
    fc-p-failed: 0x10
    fc-p-a-failed: 0x11
  errors: {protocol-error: 1, formal-error: 2, content-error: 3}
  endings: {normal: 4, other-version: 5, timeout: 6, checksum: 7}
  causes: {operational: 1, technical: 2}
  absent: {not-applicable: 255}
layouts:
  names:
    - {name: sender, type: text, size: 20, encoding: latin-1, pad: _, role: source}
    - {name: receiver, type: text, size: 20, encoding: latin-1, pad: _, role: destination}
  version-check:
    - {name: version, type: u8, default: 1, doc: Version of the interface}
  version-answer:
    - {name: result, type: u8, enum: {match: 2, mismatch: 1}}
    - {name: version, type: u8, default: 1, doc: Version of the interface}
    - {name: checksum, type: bytes, prefix: u8, doc: Of the element's configuration}
  close:
    - {name: reason, type: u8, enum: [endings, errors]}
  reset:
    - {name: reason, type: u8, enum: errors}
  occupancy:
    - name: status
      type: u8
      enum:
        vacant: 1
        occupied: 2
        disturbed: 3
        awaiting-sweep: 4
        awaiting-acknowledgement: 5
        sweep-detected: 6
    - {name: can_force_clear, type: u8, enum: {no: 1, yes: 2}}
    - {name: filling_level, type: u16, doc: Axles in the section}
    - {name: power, type: u8, enum: {ok: 1, failed: 2, not-applicable: 255}}
    - {name: disturbance, type: u8, enum: [absent, causes]}
    - name: trigger
      type: u8
      enum:
        passing: 1
        interlocking: 2
        maintainer: 3
        failure: 4
        initial: 5
        internal: 6
        not-applicable: 255
  sweep-failed:
    - name: reason
      type: u8
      enum: {wrong-count: 1, timeout: 2, point-not-permitted: 3, axle-out-early: 5, cancelled: 6}
  tds:
    - {name: type, type: u16, byte_order: $type_order, role: message, enum: [tds, common], open: true}
    - {name: names, type: layer, fields: names}
    - type: switch
      on: type
      fallback: body
      cases:
        version-check: version-check
        version-answer: version-answer
        close: close
        reset: reset
        occupancy: occupancy
        force-clear:
          - {name: mode, type: u8, enum: {fc-u: 1, fc-c: 2, fc-p-a: 3, fc-p: 4, acknowledge: 5}}
        command-rejected:
          - {name: reason, type: u8, enum: causes}
        point-status:
          - {name: passing, type: u8, enum: {not-passed: 1, passed: 2, disturbed: 3}}
          - {name: direction, type: u8, enum: {reference: 1, against: 2, none: 3}}
        fc-p-failed: sweep-failed
        fc-p-a-failed: sweep-failed
  other:
    - {name: type, type: u16, byte_order: $type_order, role: message, enum: common, open: true}
    - {name: names, type: layer, fields: names}
    - type: switch
      on: type
      fallback: body
      cases:
        version-check: version-check
        version-answer: version-answer
        close: close
        reset: reset
fields:
  - {name: protocol, type: u8, enum: protocols}
  - {type: switch, on: protocol, cases: {tds: tds}, otherwise: other}
