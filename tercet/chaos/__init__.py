"""Runs a system on real processes under faults, and judges it with the simulator's checker.

    Fault... -> Striker -> signals, orders -> RiggedNode -> journals -> Chronicle -> History -> check

`api.chaos` is the way in, and `conductor` runs the course of events. Only `rigging` and `journal` are loaded
by devices, and only in such a run.
"""
