format: 1
name: safety
title: Safety layer shared by the SAB, axle and CBTC links
link: safety
parameters:
  head: {doc: Identifies the link family}
  code: {default: crc32, choices: [crc32, mac, none], doc: Safety code}
  key:
    secret: true
    example: railnet-lab-key
    doc: Key of the MAC, as text or hex:BYTES
  cycle: {doc: Time between telegrams}
  timeout: {doc: Silence after which the link is down; also the longest round trip}
codes:
  crc32: {crc: CRC-32/ISO-HDLC}
  mac: {hmac: sha256, size: 8, key: $key}
fields:
  - {name: head, type: u16, const: $head, doc: Link family}
  - {name: version, type: u8, const: 1, doc: Layout version}
  - {name: length, type: u16, length_of: all, doc: Bytes in the whole telegram}
  - {name: source, type: u16, role: source, default: 1, doc: Address of the sender}
  - {name: destination, type: u16, role: destination, default: 2, doc: Address of the receiver}
  - {name: sequence, type: u16, role: sequence, doc: One more in each telegram; wraps}
  - {name: timestamp, type: u32, role: timestamp, unit: ms, doc: Sender's clock; wraps}
  - {name: echo, type: u32, role: echo, unit: ms, doc: Last time stamp heard from the receiver}
  - name: held
    type: u16
    role: held
    unit: ms
    default: 0xFFFF
    doc: How long ago the echoed stamp was heard; 65535 in a start-up telegram, which has no echo
  - {type: payload}
  - {name: code, type: check, code: $code, doc: Covers all that comes before it}
