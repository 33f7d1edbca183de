"""The decoder over ZeroMQ. docs/protocol.md describes the messages.

A host's call goes through `client`, `session` and `connection`. In the other process, `server`
owns the socket, `service` answers requests, `decode` handles those with signal, `streams` holds a
decoder per client and `store` keeps what they learn.

A live host keeps its client in a `feed`. Its own server is a child (`launch`), or is `embedded`.
"""
