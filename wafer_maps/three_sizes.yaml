format: 1
name: three_sizes
description: Three dies of three sizes, for the sequence 'library' and the config 'test_chip'.
dies: [[-1, 0], [0, 0], [1, 0]]
subsites:               # one touchdown reaches them all
  small: {number: 0, pins: {base: 1, collector: 2, emitter: 3}, width: 1 um, length: 4 um}
  medium: {number: 0, pins: {base: 4, collector: 5, emitter: 6}, width: 1 um, length: 10 um}
  large: {number: 0, pins: {base: 7, collector: 8, emitter: 9}, width: 2 um, length: 10 um, count: 2}
