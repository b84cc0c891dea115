format: 1
name: wayside
title: Wayside controller for eight sets of points and eight signals
# The interlocking (address 1) sends requests over UDP. The controller (address 33) answers each one
# with the same sequence number. It ignores a telegram with a wrong head, length, address or CRC.
enums:
  result:
    accepted: 0
    bad_sequence: 1
    unknown_request: 2
    bad_size: 3
    bad_value: 4
    wrong_state: 5
    locked: 6
    no_such_route: 7
    no_resources: 8
  state: {disconnected: 0, standby: 1, operation: 2, maintenance: 3}
fields:
  - {name: head, type: text, const: WC}
  - {name: length, type: u8, length_of: all}
  - {name: source, type: u8, role: source, default: 1}
  - {name: destination, type: u8, role: destination, default: 33}
  - name: sequence
    type: u16
    role: sequence
    doc: In a session, 1 to 32 ahead of the last request. A connect may have any number.
  - name: kind
    type: u8
    enum:
      connect: 0x01  # any state; starts a new session in standby
      disconnect: 0x02  # in a session
      set_mode: 0x03  # in a session; releases all routes
      read_status: 0x04  # any state; answered by status
      read_events: 0x05  # in a session; answered by events
      move_points: 0x10  # operation or maintenance
      set_signal: 0x11  # operation
      set_route: 0x12  # operation; answered by route_set
      release_route: 0x13  # operation
      set_current_limits: 0x20  # maintenance
      acknowledge: 0x80  # answers the other requests, and every refused one
      status: 0x81
      events: 0x82
      route_set: 0x83
  - type: switch
    on: kind
    cases:
      connect:
        - {name: version, type: u8, min: 1, max: 2}
        - {name: operator, type: text, encoding: ascii, prefix: u8, max: 16, default: IXL}
      disconnect:
        - {name: reason, type: u8, enum: {normal: 0, restart: 1, fault: 2}}
      set_mode:
        - {name: mode, type: u8, enum: {standby: 1, operation: 2, maintenance: 3}}
      read_events:
        - {name: code, type: u16, doc: Only events with this code; 0 for all}
        - {name: limit, type: u8, min: 1, max: 16, default: 4}
      move_points:
        - {name: points, type: u8, max: 7}
        - {name: position, type: u8, enum: {normal: 0, reverse: 1}}
      set_signal:
        - {name: signal, type: u8, max: 7}
        - {name: aspect, type: u8, enum: {stop: 0, caution: 1, proceed: 2}}
      set_route:
        - {name: first_section, type: u16, min: 1, max: 999, default: 110}
        - {name: last_section, type: u16, min: 1, max: 999, default: 240}
        - {name: points, type: u8, max: 7, doc: The points that the route locks}
      release_route:
        - {name: route, type: u32, doc: As given in route_set}
      set_current_limits:
        - {name: low, type: u16, unit: mA, min: 100, max: 9000, default: 800}
        - {name: high, type: u16, unit: mA, min: 100, max: 9000, default: 4500}
      acknowledge:
        - &result {name: result, type: u8, enum: result}
        - &state {name: state, type: u8, enum: state}
      status:
        - *result
        - *state
        - {name: reverse_points, type: u8, doc: One bit for each set of points}
        - {name: locked_points, type: u8, doc: One bit for each set of points}
        - {name: clear_signals, type: u8, doc: One bit for each signal}
      events:
        - *result
        - *state
        - {name: codes, type: list, of: u16, count_prefix: u8, max: 16, doc: Newest first}
      route_set:
        - *result
        - *state
        - {name: route, type: u32}
  - {name: crc, type: check, code: CRC-16/IBM-3740}
