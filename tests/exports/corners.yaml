# What tests/shapes.py leaves out: rarer forms of bit streams, BCD, terminators, padding and spans.
format: 1
name: corners
recognise: false
framing: {end: end, stuffing: {0xC0: 0xDC, 0xDB: 0xDD}, escape: 0xDB}
fields:
  - {name: length, type: bcd4, length_of: {to: last}}
  - {name: kind, type: u8, enum: {numbers: 1, words: 2, packed: 3, sealed: 4}}
  - type: switch
    on: kind
    cases:
      numbers:
        - {name: serial, type: bcd16}
        - {name: volts, type: bcd4le, scale: 0.1, unit: V, max: 500, special: {none: 9999}}
        - {name: mode, type: bcd2, enum: {ten: 10, twenty: 20}}
        - {name: level, type: u8, max: 100, unit: "%", special: {unknown: 255}}
        - {type: bits, fields: [{name: digit, type: bcd1}, {name: choice, type: u4}]}
        - {name: extra, type: u8, when: {choice: 1}}
        - {name: tail, type: u16, optional: true}
      words:
        - {name: line, type: bytes, terminator: 0d0a, max: 9}
        - {name: wide, type: text, encoding: utf-16-le, terminator: "0000", max: 8}
        - {type: padding, multiple: 8, default: 0xC0}
      packed:
        - type: bitstream
          fields:
            - {name: flag, type: bool}
            - {name: odd, type: i37}
            - {name: raw, type: bytes, prefix: u3, max: 7}
            - {name: mask_bits, type: u4, unit: bits}
            - {name: mask, type: bitstring, size: mask_bits, max: 13}
            - {type: padding, name: filler, multiple: 2, const: 0xA5}
            - {name: small, type: list, of: u3, count_prefix: u2}
            - {name: more, type: u9, optional: true}
      sealed:
        - type: layer
          fields:
            - {name: zeroed, type: check, code: CRC-16/ARC, over: all, itself: zero}
            - {name: first, type: u8}
        - type: layer
          fields:
            - {name: skipped, type: check, code: CRC-8/SMBUS, over: all, itself: skip}
            - {name: second, type: u16}
  - {name: last, type: u8}
  - {name: end, type: u8, const: 0xC0}
