"""What drives a cell from outside: stimuli and noise."""
