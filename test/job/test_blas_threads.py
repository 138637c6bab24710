import os
import subprocess
import sys

import pytest

PROGRAM = """
import {first}
from stl_pi2.blas import one_blas_thread, start_with_one_blas_thread
start_with_one_blas_thread()
import numpy, threadpoolctl
with one_blas_thread():
    print(max(pool["num_threads"] for pool in threadpoolctl.threadpool_info()))
"""


@pytest.mark.parametrize(
    ("first", "asked"), [("os", {}), ("numpy", {}), ("os", {"OPENBLAS_NUM_THREADS": "2"})]
)
def test_blas_has_one_thread_however_the_program_began(first, asked):
    pytest.importorskip("threadpoolctl")
    variables = {name: value for name, value in os.environ.items() if "NUM_THREADS" not in name}
    command = [sys.executable, "-c", PROGRAM.format(first=first)]
    assert subprocess.check_output(command, env=variables | asked, text=True) == "1\n"
