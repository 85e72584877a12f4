"""Unit-free numerics: geometry, disk integrals and compiled kernels.

Times are in days since ``t0``, velocities in km/s and angles in radians. A target is one flat array,
its *params*, laid out in `~dopplermap.engines.layout`.
"""
