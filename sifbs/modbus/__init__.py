"""Modbus TCP: client blocks, and a server that votes on the outputs of replicas.

Only `client` and `server` touch sockets or import pymodbus. The rest runs on virtual time too.
"""
