# Romantsev's line circuit is a pair of wires. This telegram, which carries the variables of his
# formulas in its place, is railnet's own.
format: 1
name: autoblock
title: Automatic block line circuit
inside: safety
parameters: {head: 0x524C, cycle: 250ms, timeout: 1500ms}
fields:
  - name: type
    type: u8
    role: message
    enum: {line: 1, acknowledge: 2}
    doc: line goes from a signal to the one in its rear, and acknowledge comes back
  - type: switch
    on: type
    cases:
      line:
        - name: aspect
          type: u8
          enum: {dark: 0, red: 1, yellow: 2, green: 3}
          doc: What the sender shows, for the record; the receiver works from the rest
        - {name: section_clear, type: bool, doc: The sender's track relay is up}
        - {name: red_lamp, type: bool, doc: The filament of the sender's red lamp is whole}
        - {name: proceed_lamp, type: bool, doc: The sender's green or yellow lamp is proved}
        - {name: joint, type: bool, doc: The insulating joints at the sender are sound}
        - {name: joint_ahead, type: bool, doc: So are those at the signal after the sender}
