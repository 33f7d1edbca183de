"""A signal-processing module that speaks BCI2000's own protocol.

`network` holds the sockets and `wire` the message formats. `module` follows the Operator through
its phases and makes a `session` of each configuration, from `settings` (the parameters), `task` and
`targets` (what the application does and expects) and `link` (the server). A session's results go
into `states` and onto the Operator's `displays`. `install` writes the launchers.
"""
