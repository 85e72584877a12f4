"""Each kind of data against a target: its residuals, its noise, and its blocks of the linear model."""
