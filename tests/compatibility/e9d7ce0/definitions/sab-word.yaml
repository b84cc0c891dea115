# Table I of Nikolov, Goranov and Dimitrova, "Semi-Automatic Block System with Fiber Optic
# Channel Data Transmission". The table prints 0x4B in row 5, which is only two bits from
# "departure"; the member of its distance-4 code is 0x4D.
format: 1
name: sab-word
title: The bare 8-bit SAB code word
recognise: false # any one-byte payload could be one
fields:
  - name: word
    type: u8
    role: message
    enum: {idle: 0x00, consent: 0x17, departure: 0x2B, arrival: 0x3C}
    reserved: [0x4D, 0x5A, 0x71, 0x8E, 0xA5, 0xB2, 0xC3, 0xD4, 0xE8]
    doc: Hamming word; errors are detected and never corrected
