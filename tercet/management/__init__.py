"""A device that 4diac IDE deploys to and watches, in FORTE's place.

    Server -> Device -> Resource -> Draft, which is elaborated and patched into the engine
                           +-> Watches

docs/forte.md describes what it answers.
"""
