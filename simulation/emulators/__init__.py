"""Strict emulators, a module or folder for each instrument.

Each covers the functions listed here, and refuses the others as unknown commands.

HP4145A and HP4145B
    Emulated: system mode with its pages, VAR1, VAR2, VAR1' and time-domain runs; user mode; the
    status byte; the lid.
    Refused: readings of VM1 and VM2; plotting and files.
HP4155 and HP4156, A to C
    Emulated: SCPI sweeps, pulses, sampling and standby; FLEX on the B and C models; the HP4145
    syntax; ASCII and binary data; one-sided voltage compliance; the interlock.
    Refused: the expander; VSUs and VMUs; user functions; append and repeat in SCPI; ``US42``;
    sampling in FLEX.
HP8753A to HP8753ES
    Emulated: linear and logarithmic sweeps; power ranges or an external test set; the two-port
    calibration dialogue, and what drops a calibration; the five array formats; status and errors.
    Refused: list, power and CW sweeps; loading error terms or learn strings; other calibrations.
HP4284A
    Emulated: option 001; single readings and bias lists; open correction.
    Refused: other lists; inductance; level monitors.
Velox, Nucleus and SENTIO
    Emulated: contact, separation, steps by die and sub-site, the thermal chuck; GPIB and sockets.
    Refused: moves in micrometres; asynchronous commands.
E5250A, B2200A and B2201A
    Emulated: closing, opening and reading back routes on four cards. A route has no resistance
    and no offset current.

Where the sources disagree or are silent, they assume the following, so no dry run can confirm it:

- On an HP4145, a serial poll clears Data Ready, and a device clear or the end of a sweep turns the
  outputs off.
- On an HP4155, a change to a source ends standby.
- On an HP8753, one corrected sweep gives all four S-parameters. Models before the HP8753D have no
  ``SOUP``.
- A prober that is asked to step in contact does so.
"""
