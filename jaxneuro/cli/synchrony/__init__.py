"""The parts of `jaxneuro sync`."""
