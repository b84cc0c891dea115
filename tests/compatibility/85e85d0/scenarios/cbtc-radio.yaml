format: 1
title: Two trains under moving block; the leader loses its radio, stops and recovers
duration: 150s
until: T1.arrived and T2.arrived

tracks:
  line: {length: 1000m, speed: 60km/h}

devices:
  zone: {type: zone-controller}
  cab1: {type: carborne-controller, train: T1}
  cab2: {type: carborne-controller, train: T2}

links:
  radio1: {between: [cab1, zone], transport: mqtt, impair: delay 30ms 10ms loss 2%}
  radio2: {between: [cab2, zone], transport: mqtt, impair: delay 30ms 10ms loss 2%}

trains:
  T1: {at: 260m, to: 950m}
  T2: {at: 70m, to: 850m}

timeline:
  - when: T1.position > 400m
    say: The radio of T1 fails
    do: radio1 cut
  - when: zone.silent == 1 and T2.speed == 0km/h and cab2.display.distance < 10m
    after: 2s
    say: The radio of T1 comes back
    do: radio1 mend

expect:
  - say: T1 is stopped by the emergency brake, and goes on when it has authority again
    eventually:
      - cab1.authorised and T1.speed > 30km/h
      - cab1.brake == emergency and not cab1.authorised
      - T1.speed == 0km/h
      - cab1.authorised and T1.speed > 30km/h
  - say: T2 follows T1, and stops behind the place where it was last heard
    eventually:
      - cab2.display.authority == train
      - cab2.display.authority == silent-train and T2.speed == 0km/h
      - cab2.display.authority == train
  - say: both trains get through
    finally: T1.arrived and T2.arrived
