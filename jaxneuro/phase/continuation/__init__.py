"""Following equilibria, cycles, locked states and critical curves as parameters change."""
