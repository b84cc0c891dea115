# What vendor.yaml leaves out: wide integers, other encodings and codes, and awkward names.
format: 1
name: Odd-ities
parameters:
  key: {secret: true, example: "hex:00ff10"}
codes:
  narrow: {crc: CRC-5/USB}
  crossed: {crc: CRC-12/UMTS}
  total: {sum: add, size: 2}
  balance: {sum: negate, size: 4}
  mac: {hmac: sha256, key: $key}
fields:
  - {name: head, type: u64, const: 0xFEDCBA9876543211}
  - {name: message, type: u8, enum: {wide: 1, texts: 2, codes: 3, nested: 4}, open: true}
  - type: switch
    on: message
    otherwise: [{name: value, type: bytes}]
    cases:
      wide:
        - {name: value, type: u64le}
        - {name: debt, type: i64}
        - {name: short-debt, type: i40}
        - {name: state, type: i8, enum: {low: -1, high: 1}}
        - {name: big, type: u64, enum: {few: 1, most: 0xFFFFFFFFFFFFFFFE}}
        - {name: options, type: u64, flags: {first: 0, last: 63}}
        - {name: time, type: f64, max: 1e30}
        - {name: level, type: u8, scale: -0.5, offset: 10, unit: dB}
        - type: bits
          fields: [{name: from, type: u3}, {name: long, type: i45}]
      texts:
        - {name: state, type: u8, enum: {draft: 7, final: 9}}
        - {name: value, type: text, prefix: u8}
        - {name: wide, type: text, size: 8, encoding: utf-16-le}
        - {name: wider, type: text, prefix: u8, encoding: utf-32-be}
        - {name: cyrillic, type: text, size: 4, encoding: cp1251, pad: " "}
      codes:
        - {name: state, type: u8, enum: {open: 1, shut: 2}}
        - {name: name, type: bytes, prefix: u8}
        - {name: c5, type: check, code: narrow}
        - {name: c12, type: check, code: crossed, byte_order: little}
        - {name: c40, type: check, code: CRC-40/GSM}
        - {name: c64, type: check, code: CRC-64/XZ}
        - {name: c64_plain, type: check, code: CRC-64/WE, byte_order: little}
        - {name: total, type: check, code: total}
        - {name: balance, type: check, code: balance}
        - {name: mac, type: check, code: mac}
      nested:
        - name: groups
          type: list
          min: 1
          fields:
            - {name: length, type: u8, length_of: all}
            - {name: kind, type: u8, enum: {empty: 0, points: 1}}
            - type: switch
              on: kind
              cases: {points: [{name: points, type: list, of: u16, count_prefix: u8}]}
            - {name: total, type: check, code: total}
