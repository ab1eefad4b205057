"""Middleton (2011): how potassium currents change the locking of electrically coupled cells.

The tables beside the scripts hold the thesis's cases, and values from an independent program.
"""
