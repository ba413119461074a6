"""A live view of a running system: a page and Prometheus metrics, both made from `tercet status` reports.

    source -> monitor -> history, timeline -> view -> server -> page
                      -> metrics -----------------^

One thread asks the devices at a fixed rate. Viewers get what it last made, so they never reach a device.
"""
