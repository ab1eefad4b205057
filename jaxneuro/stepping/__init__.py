"""Solvers, step control and event location, for ensembles and cycles alike."""
