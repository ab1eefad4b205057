"""Zirkle (2020) and Zirkle and Rubchinsky (2020): how long a pair's desynchronizations last.

Figure and section numbers are the thesis's.
"""
