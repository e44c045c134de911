"""What every contract, market and model is lowered to. The grid and the simulation read only this.

A description has two halves. The `Process` says how the spots move, and the `Terms` say what is
paid. `events_of` merges the dates of both into one table.
"""
