import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

PLAIN_CPU = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}


def small_runs(*arguments, **environment):
    command = [sys.executable, "-m", "tests.support.small_runs", *arguments]
    root = Path(__file__).parents[3]
    return json.loads(subprocess.check_output(command, cwd=root, env=os.environ | environment))


@pytest.fixture(scope="module")
def expected():
    return {
        name: found | {"score": pytest.approx(found["score"], abs=0.01)}
        for name, found in small_runs().items()
    }


def test_kernels_compiled_without_avx2_give_the_same_answers(expected):
    assert small_runs(**PLAIN_CPU) == expected


def test_kernels_run_as_python_stay_in_bounds_and_give_the_same_answers(expected):
    assert small_runs("uncompiled") == expected
