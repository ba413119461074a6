"""The Modbus voter as part of the product: its options, the [modbus] table, its processes and its status."""
