"""The shapes of feature that the compiled engines know. They are plain numbers, which kernels can compare."""

CIRCLE = 0
GAUSSIAN = 1
ELLIPSE = 2
BAND = 3
WAVE = 4

ROUND = (CIRCLE, GAUSSIAN)  # all that the published engines know
