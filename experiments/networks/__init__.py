"""The standard networks of the synchrony literature, beside Brian2 and closed forms."""
