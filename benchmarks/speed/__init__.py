"""A module for each area, found by name.

`comparisons(client)` yields the area's rows against their peers. `WORKLOADS` maps each of its
analyses to a function `(client, factor) -> request` at `factor` times the usual size.
"""
