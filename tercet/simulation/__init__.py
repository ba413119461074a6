"""Runs a system under faults on virtual time, and checks recorded histories against the invariants.

    Fault... -> World (Node + Recorder, Links, Liar, Applier) -> History -> check (Courses, Copy) -> Findings

`runs.simulate` is the way in. The recorder and the checker know nothing of the world, so real processes can
use them too.
"""
