"""Takeshita (2010): spike spectra, seizure imaging and modelling, and noisy limit cycles."""
