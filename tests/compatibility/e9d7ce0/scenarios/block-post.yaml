# The walk-through of section 2.2 of Saitov et al., then a train the other way. For more posts,
# add a block-post device for each and link the neighbours in a chain.
format: 1
title: Two trains follow each other past an automatic block post, and a third comes back
duration: 4min
until: T3.arrived and A.block == free and B.block == free

set: {axle.cycle: 200ms, axle.timeout: 1.8s}

tracks:
  line: {length: 1200m, speed: 100km/h}
  loop: {length: 1200m, branches_from: line, at: 1005m}

devices:
  A: {type: mbsab-station, at: 200m, operator: 1s}
  post: {type: block-post, at: 500m}
  B: {type: mbsab-station, at: 1000m, operator: 3s}

links:
  west: {between: [A, post], impair: delay 5ms 1ms loss 1%}
  east: {between: [post, B], impair: delay 5ms 1ms loss 1%}

trains:
  T1: {at: 190m, max_speed: 70km/h}
  T2: {at: 100m, waits: true}
  T3: {track: loop, at: 1010m, to: 120m, direction: down, waits: true}

timeline:
  - {when: T1.rear > 250m, say: T2 draws up to the exit signal, do: T2 go}
  - when: T2.position > 1100m and post.block.A == free and post.block.B == free
    say: The line is back in its first state, ready for either direction
    do: T3 go

expect:
  - say: the post clears for T1 once it is on the line, and closes behind its first axle
    eventually:
      - B.block == consent-given and post.signals.up == red
      - A.signals.exit == green and post.signals.up == red
      - post.line.A == occupied and post.signals.up == green and post.signals.up-warning == green
      - post.line.B == occupied and post.signals.up == red and post.signals.up-warning == yellow
  - say: the post gives arrival and consent by itself, so T2 leaves while T1 is on the line
    eventually:
      - post.block.A == arrival-given
      - A.block == free
      - A.block == consent-received
      - post.line.A == occupied and post.line.B == occupied and T2.position > 200m
  - say: after T1 has arrived the post stays at stop until B consents again
    eventually:
      - B.block == arrival-given
      - post.block.B == free and post.block.A == train-coming and post.signals.up == red
      - B.block == consent-given
      - post.signals.up == green and post.signals.up-warning == green
  - say: the consent that A does not need lapses when T2 has arrived
    eventually:
      - T2.rear > 500m and A.block == consent-received
      - T2.rear > 1000m and A.block == free and B.block == free
  - say: the post works the other way for T3
    eventually:
      - post.signals.down == green and post.signals.down-warning == green
      - post.signals.down == red and post.line.A == occupied
  - never: post.signals.up == green and post.signals.down == green
  - say: all three trains get through
    finally: T1.arrived and T2.arrived and T3.arrived
