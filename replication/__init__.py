"""The replication protocol as state machines. Nothing here reads a clock or touches a socket."""
