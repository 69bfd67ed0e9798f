import matplotlib
from hypothesis import settings
from hypothesis.internal.conjecture import providers

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")
# Hypothesis also draws constants from whichever of our modules are imported, which would make the
# examples depend on the order of the tests.
if hasattr(providers, "_get_local_constants"):
    providers._get_local_constants = lambda: providers._local_constants
