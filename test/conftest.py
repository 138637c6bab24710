import os
import signal
import tempfile

from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# Tests share one kernel cache, apart from the user's.
os.environ.setdefault(
    "STL_PI2_CACHE", os.path.join(tempfile.gettempdir(), f"stl_pi2-test-cache-{os.getuid()}")
)
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as in the commands that tests compare with

# A shell starts background jobs with SIGINT ignored, and tested programs would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
