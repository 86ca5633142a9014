format: 1
name: probe_card
description: Nine dies of four sized devices behind a switch matrix, for the config 'test_chip'.
dies: [[-1, -1], [0, -1], [1, -1], [1, 0], [0, 0], [-1, 0], [-1, 1], [0, 1], [1, 1]]
subsites:               # one touchdown reaches them all
  small: {number: 0, pins: {base: 1, collector: 2, emitter: 3}, width: 1 um, length: 4 um}
  medium: {number: 0, pins: {base: 4, collector: 5, emitter: 6}, width: 1 um, length: 10 um}
  large: {number: 0, pins: {base: 7, collector: 8, emitter: 9}, width: 2 um, length: 10 um, count: 2}
  twin: {number: 0, pins: {base: 10, collector: 11, emitter: 12}, width: 1 um, length: 10 um}
results:                # of the sequence 'parametric'
  VOS: {value: medium.VBE_ON - twin.VBE_ON, min: -1 mV, max: 1 mV}
