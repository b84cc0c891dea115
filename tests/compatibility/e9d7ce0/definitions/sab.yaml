format: 1
name: sab
title: Semi-automatic block over fibre
inside: safety
parameters: {head: 0x5253, cycle: 20ms, timeout: 100ms}
fields:
  - {type: layer, codec: sab-word}
  - {name: service, type: u8, flags: {call: 0}, doc: Service information; call rings the telephone}
