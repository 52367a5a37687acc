"""Factorisations, traces, spectra, optimisers and memory. It knows no econometrics."""
