"""Internal: the records that `jaxneuro.records` exports."""
