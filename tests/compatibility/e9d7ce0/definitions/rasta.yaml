# DIN VDE V 0831-200, as SBB's reference stack and the Railway-CCS dissector implement it.
format: 1
name: rasta
title: RaSTA redundancy layer and safety and retransmission layer
byte_order: little
link: rasta
parameters:
  crc:
    default: A
    choices: [A, B, C, D, E]
    detect: true
    doc: Check code option of the redundancy layer; A is none
  code:
    default: half
    choices: [none, half, full]
    detect: true
    doc: Safety code; half is the first 8 bytes of the MD4
  md4_iv:
    default: 67452301,efcdab89,98badcfe,10325476
    secret: true
    doc: The network's four initial MD4 words in hex, as A,B,C,D; RFC 1320's by default
  cycle: {default: 300ms, doc: "T_h, the silence after which a heartbeat is sent"}
  timeout: {default: 1800ms, doc: "T_max, the greatest age of a message"}
  t_seq: {default: 50ms, doc: How long a datagram that came early waits for those before it}
  n_sendmax: {default: 20, doc: PDUs that the peer may send before it needs a confirmation}
  mwa: {default: 10, doc: PDUs received after which a confirmation is sent at once}
codes:
  A: {doc: No check code}
  B: {crc: {width: 32, polynomial: 0xEE5B42FD}}
  C: {crc: {width: 32, polynomial: 0x1EDC6F41, init: 0xFFFFFFFF, reflect_in: true, xor_out: 0xFFFFFFFF}}
  D: {crc: {width: 16, polynomial: 0x1021, reflect_in: true}}
  E: {crc: {width: 16, polynomial: 0x8005, reflect_in: true}}
  half: {md4: $md4_iv, size: 8}
  full: {md4: $md4_iv, size: 16}
enums:
  types:
    connection-request: 6200
    connection-response: 6201
    retransmission-request: 6212
    retransmission-response: 6213
    disconnection-request: 6216
    heartbeat: 6220
    data: 6240
    retransmitted-data: 6241
  reasons:
    user: 0
    unused: 1
    unexpected-type: 2
    sequence-error: 3
    timeout: 4
    service-not-allowed: 5
    version: 6
    retransmission-failed: 7
    protocol-sequence-error: 8
layouts:
  connection:
    - {name: version, type: text, size: 4, encoding: latin-1, default: "0303", doc: Protocol version}
    - {name: n_sendmax, type: u16, default: $n_sendmax, doc: Size of the sender's receive buffer}
    - {name: spare, type: bytes, size: 8, doc: Reserved}
  disconnection:
    - {name: detail, type: u16, doc: For the application to use}
    - {name: reason, type: u16, enum: reasons}
  data:
    - name: messages
      type: list
      min: 1
      doc: Application messages; one that is not SCI is shown as data
      fields: [{name: message, type: layer, prefix: u16, codec: sci, fallback: data}]
  pdu:
    - {name: pdu_length, type: u16, length_of: all, doc: Bytes in the PDU}
    - {name: type, type: u16, role: message, enum: types}
    - {name: receiver, type: u32, role: destination, default: 0x62}
    - {name: sender, type: u32, role: source, default: 0x61, doc: The lower id is the client}
    - {name: sequence, type: u32, role: sequence, doc: "SN, one more in each PDU"}
    - {name: confirmed, type: u32, counter: true, doc: "CS, the last sequence number accepted from the receiver"}
    - {name: timestamp, type: u32, role: timestamp, unit: ms, doc: "TS, the sender's clock"}
    - {name: echo, type: u32, role: echo, unit: ms, doc: "CTS, the last time stamp accepted"}
    - type: switch
      on: type
      cases:
        connection-request: connection
        connection-response: connection
        disconnection-request: disconnection
        data: data
        retransmitted-data: data
    - {name: safety_code, type: check, code: $code}
fields:
  - {name: length, type: u16, length_of: all, doc: Bytes in the datagram}
  - {name: reserved, type: u16, const: 0}
  - {name: number, type: u32, counter: true, doc: Redundancy sequence number; from 0 in each connection}
  - {name: pdu, type: layer, fields: pdu}
  - {name: crc, type: check, code: $crc}
