# EULYNX Baseline 4 Release 2, as the eulynx-live project implements it. The signal aspects and
# additional-information are from its Release 1.
format: 1
name: sci
title: EULYNX SCI messages; train detection, adjacent interlocking, point and light signal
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
    additional-information: 0x12
  interlocking:
    activation-zone-status: 0x01
    approach-zone-status: 0x02
    access-restriction-request: 0x03
    line-status: 0x04
    flank-protection-request: 0x05
    route-request: 0x07
    route-status: 0x08
    route-monitoring-status: 0x09
    route-cancellation-request: 0x0A
    train-operated-route-release-status: 0x0B
    signal-status: 0x0C
    tvps-status: 0x0D
    opposite-main-signal-status: 0x0E
    route-pretest-request: 0x0F
    route-pretest-status: 0x10
    route-release-inhibition-activation-request: 0x11
    access-restriction-status: 0x12
    flank-protection-status: 0x13
    route-release-inhibition-status: 0x14
    abort-route-cancellation-request: 0x16
  light-signal: {indicate-aspect: 0x01, set-luminosity: 0x02, indicated-aspect: 0x03, luminosity-status: 0x04}
  point: {move-point: 0x01, point-position: 0x0B, movement-failed: 0x0C, ability-to-move: 0x0D}
  restrictions:
    no-access: 0x01
    work-track: 0x02
    track-out-of-service: 0x03
    emergency-train: 0x04
    secondary-vehicle: 0x05
    work-team: 0x06
    level-crossing-degraded: 0x07
    clearance-check: 0x08
    section-check: 0x09
    no-electric-trains: 0x10
    extraordinary-transport: 0x11
    catenary-off: 0x12
    written-order: 0x13
  reported-restrictions:
    manual-route-condition: 0x14
    do-not-use-opposite-direction: 0x15
    use-opposite-direction: 0x16
    no-crossing-supervision: 0x17
    crossing-supervision-timeout: 0x18
  errors: {protocol-error: 1, formal-error: 2, content-error: 3}
  endings: {normal: 4, other-version: 5, timeout: 6, checksum: 7}
  causes: {operational: 1, technical: 2}
  absent: {not-applicable: 255}
types:
  id: {type: text, size: 20, encoding: latin-1, pad: _}
  boundary: {type: id, doc: Between the two interlockings}
  route: {type: id}
  route_type:
    type: u8
    enum: {main: 1, shunting: 2, on-sight: 3, staff-responsible: 4, special: 5, temporary-shunting-area: 6}
  activation: {type: u8, enum: {active: 1, not-active: 2}}
  dark: {type: u8, enum: {lit: 0x01, dark: 0x0F, not-applicable: 255}}
  luminosity: {type: u8, enum: {day: 1, night: 2}}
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
    - {name: filling_level, type: u16, special: {no-count: 0xFFFE}, doc: Axles in the section}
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
        additional-information: [{name: speed, type: u16}, {name: wheel_diameter, type: u16}]
  lamps:
    - {name: aspect, type: u8, doc: Code of the basic aspect}
    - {name: aspect_extension, type: u8}
    - {name: speed_indicator, type: u8}
    - {name: speed_announcement, type: u8}
    - {name: direction_indicator, type: u8}
    - {name: direction_announcement, type: u8}
  aspect:
    - lamps
    - {name: downgrade, type: u8}
    - {name: route_information, type: u8}
    - dark
    - {name: national, type: bytes, size: 9, doc: Left to national rules}
  interlocking:
    - {name: type, type: u16, byte_order: $type_order, role: message, enum: [common, interlocking], open: true}
    - {name: names, type: layer, fields: names}
    - type: switch
      on: type
      fallback: body
      cases:
        version-check: version-check
        version-answer: version-answer
        close: close
        reset: reset
        activation-zone-status: [boundary, {name: zone, type: id}, activation]
        approach-zone-status: [boundary, {name: zone, type: id}, activation]
        access-restriction-request: [boundary, {name: restriction, type: u8, enum: [restrictions, absent]}]
        access-restriction-status:
          - boundary
          - activation
          - {name: restriction, type: u8, enum: [restrictions, reported-restrictions, absent]}
        line-status: [boundary, {name: status, type: u8, enum: {vacant: 1, occupied: 2, block-reset-request: 3}}]
        flank-protection-request: [boundary, {name: request, type: u8, enum: {provision: 1, cancellation: 2}}]
        flank-protection-status: [boundary, {name: status, type: u8, enum: {provided: 1, not-provided: 2}}]
        route-request: [boundary, route, route_type]
        route-status:
          - boundary
          - route
          - route_type
          - {name: status, type: u8, enum: {initiated: 1, locked: 2, no-route: 3, cancelling: 4}}
        route-monitoring-status:
          - boundary
          - route
          - route_type
          - {name: overlap, type: id}
          - name: route_monitoring
            type: u8
            enum: {present: 1, not-present: 2, to-next-block-indicator: 3, shunting-present: 4}
          - {name: occupancy_monitoring, type: u8, enum: {occupied: 1, not-occupied: 2, not-applicable: 255}}
          - name: crossing_monitoring
            type: u8
            enum: {present: 1, not-present: 2, to-next-block-indicator: 3, not-applicable: 255}
          - {name: entrance_speed, type: u8}
          - {name: target_speed, type: u8}
          - {name: target_speed_kind, type: u8, enum: {dynamic: 1, static: 2, not-applicable: 255}}
        route-cancellation-request: [boundary, route]
        abort-route-cancellation-request: [boundary, route]
        train-operated-route-release-status:
          - boundary
          - {name: status, type: u8, enum: {correct-sequence: 1, released: 2, wrong-sequence: 3}}
        signal-status: [boundary, lamps, dark]
        tvps-status:
          - boundary
          - {name: status, type: u8, enum: {vacant: 1, occupied: 2, disturbed: 3}}
          - {name: fouling, type: u8, enum: {fouling: 1, not-fouling: 2, not-applicable: 255}}
        opposite-main-signal-status: [boundary]
        route-pretest-request: [boundary, route, route_type]
        route-pretest-status:
          - boundary
          - route
          - route_type
          - {name: status, type: u8, enum: {initiated: 1, locked: 2, no-route: 3}}
          - {name: response, type: u8, enum: {possible-vacant: 1, possible-occupied: 2, queue: 3, rejected: 4}}
        route-release-inhibition-activation-request: [boundary]
        route-release-inhibition-status: [boundary, {name: status, type: u8, enum: {activated: 1, deactivated: 2}}]
  light-signal:
    - {name: type, type: u16, byte_order: $type_order, role: message, enum: [common, light-signal], open: true}
    - {name: names, type: layer, fields: names}
    - type: switch
      on: type
      fallback: body
      cases:
        version-check: version-check
        version-answer: version-answer
        close: close
        reset: reset
        indicate-aspect: aspect
        indicated-aspect: aspect
        set-luminosity: [luminosity]
        luminosity-status: [luminosity]
  point:
    - {name: type, type: u16, byte_order: $type_order, role: message, enum: [common, point], open: true}
    - {name: names, type: layer, fields: names}
    - type: switch
      on: type
      fallback: body
      cases:
        version-check: version-check
        version-answer: version-answer
        close: close
        reset: reset
        move-point: [{name: position, type: u8, enum: {right: 1, left: 2}}]
        point-position:
          - {name: position, type: u8, enum: {right: 1, left: 2, no-end-position: 3, unintended: 4}}
          - {name: degraded, type: u8, enum: {not-degraded: 3, right: 1, left: 2, not-applicable: 255}}
        ability-to-move: [{name: ability, type: u8, enum: {able: 1, unable: 2}}]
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
  - type: switch
    on: protocol
    cases: {tds: tds, interlocking: interlocking, light-signal: light-signal, point: point}
    otherwise: other
