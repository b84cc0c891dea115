#        loop-A                     loop-B                     loop-C
#      ---------.                 .--------.                 .---------
#      ----------- A ------- B-west ---------- B-east ------- C -----------
#
# The middle station has one block instrument for each of its two lines.
format: 1
title: Three stations on a single line, with two trains each way that cross in the loops
duration: 10min
until: >-
  Up1.arrived and Up2.arrived and Down1.arrived and Down2.arrived
  and A.block == free and B-west.block == free and B-east.block == free and C.block == free

set: {sab.cycle: 100ms, sab.timeout: 500ms}

tracks:
  line: {length: 1800m, speed: 80km/h}
  # Each loop branches from the one before it, so a train on loop-C runs through all three.
  loop-A: {branches_from: line, at: 0m, rejoins: 220m, speed: 60km/h}
  loop-B: {branches_from: loop-A, at: 780m, rejoins: 1020m, speed: 60km/h}
  loop-C: {branches_from: loop-B, at: 1580m, rejoins: 1800m, speed: 60km/h}

devices:
  A: {type: sab-station, at: 250m, operator: 2s}
  B-west: {type: sab-station, at: 750m, operator: 2s}
  B-east: {type: sab-station, at: 1050m, operator: 2s}
  C: {type: sab-station, at: 1550m, operator: 2s}

links:
  west: {between: [A, B-west], impair: delay 5ms 1ms loss 1%}
  east: {between: [B-east, C], impair: delay 5ms 1ms loss 1%}

trains:
  Up1: {at: 200m}
  Up2: {at: 100m}
  Down1: {track: loop-C, at: 1600m, direction: down, max_speed: 50km/h}
  Down2: {track: loop-C, at: 1700m, direction: down}

timeline:
  - when: Up1.position > 500m
    say: The eastern fibre is cut with a train on each line; the block relays hold
    do: east cut 3s
  - when: Up1.position > Down1.position
    say: Up1 and Down1 cross

expect:
  - say: the entry signals clear for both trains, into different tracks
    eventually: B-west.entry_open and B-east.entry_open
  - say: Up1 and Down1 cross in the middle station
    eventually:
      - Up1.position > Down1.position and Up1.position in {780m..1020m}
  - say: Up2 keeps behind Up1
    never: Up1.present and Up2.position > Up1.rear
  - never: A.signal_open and B-west.signal_open
  - never: B-east.signal_open and C.signal_open
  - say: all four trains get through
    finally: Up1.arrived and Up2.arrived and Down1.arrived and Down2.arrived
