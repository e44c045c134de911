from hypothesis import HealthCheck, settings

import jaxfd  # noqa: F401  (turns on float64 before any test makes an array)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
