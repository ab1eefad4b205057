"""Dave (2020): channel noise and the synchrony of half-centre oscillators."""
