"""A host for Lab Streaming Layer: an amplifier's stream and markers in, feedback out.

`host` sets everything up and runs the loop. `network` finds the streams, `inlets` reads them and
`outlets` publishes. Those use liblsl, which `library` loads on first use and never on import.

The rest needs no liblsl. A `session` takes samples and markers to the server: `timeline` tells
jitter from gaps, `markers` names the events, and `cues` says which of them start trials. `starter`
keeps a model that was made on the spot, and `report` tells the operator.
"""
