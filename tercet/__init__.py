"""An IEC 61499 runtime whose control logic keeps running when a controller dies, lies or is updated."""
