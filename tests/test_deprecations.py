import warnings

import pytest


@pytest.mark.parametrize("kind", [DeprecationWarning, PendingDeprecationWarning, FutureWarning])
def test_a_deprecation_that_the_package_causes_fails_the_suite(kind):
    with pytest.raises(kind):
        warnings.warn_explicit("going", kind, "grid.py", 1, module="jaxneuro.grids.grid")
