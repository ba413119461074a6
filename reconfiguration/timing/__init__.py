"""Real-time analysis, after Prenzel, Hofmann and Steinhorst, "Real-time Dynamic Reconfiguration for IEC
61499".

`chains` and `tasks` find the tasks. `preemptive`, `suspension` and `optimiser` are the paper's model of one
preemptive processor. `devices` and `pause` model what Tercet's devices really do, and decide.
"""
