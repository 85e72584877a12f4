"""Unit-free disk integrals: the compiled fast paths, and the grid engine that they are tested against.

Times are in days since ``t0``, velocities in km/s and angles in radians. Other rooms make `scenes.Scenes` with a
`packing.Packing`. In here a body is one flat array, its *params*, laid out in `layout`.
"""
