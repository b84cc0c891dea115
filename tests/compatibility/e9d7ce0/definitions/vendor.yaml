# Uses every part of the definition language.
format: 1
name: vendor
byte_order: little
parameters:
  station: {default: 7}
  key: {secret: true}
  outer: {default: CRC-16/MODBUS}
codes:
  signature: {hmac: sha1, size: 4, key: $key}
  lrc: {sum: xor}
enums:
  kinds: {status: 1, names: 2, samples: 3, signed: 4, nothing: 5}
layouts:
  entry:
    - {name: id, type: u8, min: 1}
    - {name: label, type: text, prefix: u8, encoding: latin-1, max: 8}
fields:
  - {name: magic, type: text, const: VX}
  - {name: size, type: u16be, length_of: {from: station, to: body}}
  - {name: station, type: u8, default: $station, role: source}
  - {name: kind, type: u8, enum: kinds, reserved: [9]}
  - name: body
    type: switch
    on: kind
    cases:
      status:
        - {name: temperature, type: i16, scale: 0.1, unit: C, min: -40, max: 85}
        - {name: position, type: u24be}
        - {name: lamps, type: u8, flags: {red: 0, green: 2}}
        - type: bits
          fields:
            - {name: urgent, type: bool}
            - {name: mode, type: u3, enum: {off: 0, on: 5}}
            - {name: trim, type: i12}
        - {name: volts, type: f32}
        - {name: unit_name, type: text, size: 4, pad: _}
        - {name: has_extra, type: bool}
        - {type: switch, on: has_extra, cases: {true: [{name: extra, type: bytes, size: 2}]}}
      names:
        - {name: entries, type: list, count_prefix: u8, max: 4, fields: entry}
        - {name: rest, type: bytes}
      samples:
        - {name: words, type: u8, scale: 2}
        - {name: first, type: list, of: i16, size: words}
        - {name: more, type: list, of: u8}
      signed:
        - name: inner
          type: layer
          prefix: u8
          adjust: 1
          fields:
            - {name: note, type: text}
            - {name: lrc, type: check, code: lrc}
        - {name: mac, type: check, code: signature, over: inner}
  - {name: crc, type: check, code: $outer, over: {from: size}}
  - {name: end, type: u8, const: 0x03}
