"""Electrical and chemical synapses."""
