"""From a log-likelihood and a prior to samples and evidence. Nothing here knows of spots or spectra."""
