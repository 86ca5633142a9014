name: emitter_junction
description: The base-emitter capacitance against bias.
steps:
  - name: cv_be
    cv: {junction: base-emitter, voltage: {from: -3 V, to: 0.3 V, step: 100 mV}}
