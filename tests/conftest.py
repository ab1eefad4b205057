import matplotlib
from hypothesis import settings

import jaxneuro  # noqa: F401  (turns on float64 before any test makes an array)

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
