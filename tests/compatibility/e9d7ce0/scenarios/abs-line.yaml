# Romantsev's signals 7, 5 and 3, with one more at each end. For a longer line, add a block-signal
# and link it to its neighbours; each takes its formula from its place.
format: 1
title: Two trains follow each other through automatic block, while lamps, joints and a line fail
duration: 5min
until: T2.arrived and S1.aspect == green and S3.aspect == green

tracks:
  line: {length: 2800m, speed: 90km/h}

devices:
  S9: {type: block-signal, at: 300m}
  S7: {type: block-signal, at: 800m}
  S5: {type: block-signal, at: 1300m}
  S3: {type: block-signal, at: 1800m}
  S1: {type: block-signal, at: 2300m}

links:
  line-9-7: {between: [S9, S7], impair: delay 3ms 1ms loss 1%}
  line-7-5: {between: [S7, S5], impair: delay 3ms 1ms loss 1%}
  line-5-3: {between: [S5, S3], impair: delay 3ms 1ms loss 1%}
  line-3-1: {between: [S3, S1], impair: delay 3ms 1ms loss 1%}

trains:
  T1: {at: 280m, to: 2000m}
  T2: {at: 150m, waits: true}

timeline:
  - {at: 8s, say: A burnt-out green lamp puts the signal in rear to yellow, do: S1 fail-lamp green}
  - {at: 13s, do: S1 repair}
  - {at: 17s, say: Shorted joints put the signals on both sides to red, do: S1 fail-joint}
  - {at: 22s, do: S1 repair}
  - {at: 26s, say: A cut line circuit puts the signal that it feeds to red, do: line-3-1 cut 5s}
  - {at: 36s, say: A broken rail counts as a train, do: S1 fail-track broken-rail}
  - {at: 41s, do: S1 repair}
  - {when: T1.rear > 810m, say: T2 follows, do: T2 go}
  - when: T1.position > 1950m and S5.aspect == yellow
    say: The red lamp behind T1 burns out, and its red moves one signal back
    do: S3 fail-lamp red
  - when: T2.position > 1290m and T2.speed < 1km/h and S3.aspect == dark
    after: 3s
    do: [S3 repair, T1 go 3km]

expect:
  - say: a dark signal is announced by a yellow
    eventually: S1.aspect == dark and S3.aspect == yellow and S5.aspect == green
  - say: shorted joints give two reds and a yellow
    eventually: S1.faults.joint and S1.aspect == red and S3.aspect == red and S5.aspect == yellow
  - say: a cut line circuit gives a red and a yellow, which clear when it is mended
    eventually:
      - S1.aspect == green and not S3.link and S3.aspect == red and S5.aspect == yellow
      - S3.aspect == green and S5.aspect == green
  - say: a broken rail gives a red and a yellow
    eventually: S1.faults.broken_rail and S1.aspect == red and S3.aspect == yellow
  - say: a train leaves a red behind it, and then a yellow
    eventually:
      - S9.occupied and S9.aspect == red
      - S7.aspect == red and S9.aspect == yellow and S9.relays.line == reverse
  - say: T2 is warned in the cab, and held at the red that has moved back
    eventually:
      - S3.aspect == dark and S5.aspect == red and not S5.occupied and S7.cab == red-yellow
      - S5.aspect == red and T2.position > 1290m and T2.speed < 1km/h
  - say: both trains get through
    finally: not T1.present and T1.arrived and T2.arrived
