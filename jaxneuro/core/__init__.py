"""What a model is: its abilities, its description, the wrapper base, statuses and errors."""
