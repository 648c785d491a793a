"""Ordinary estimation jobs, typed as their owners state them."""

from pathlib import Path

import pytest

import surefilter as sf

pytestmark = pytest.mark.slow

# For the first two, a Kalman filter's RMS error. For the others, less than is known without a filter.
AT_MOST = {
    "a_tracking": {"rms_p": 0.5254, "rms_v": 0.2125},
    "b_tilt": {"rms_angle": 1.11 * 0.0303},
    "c_motor": {"rms_w": 0.1 * 450, "rms_TL": 0.02},
    "d_battery": {"rms_s": 0.4 * 0.5},
    "e_sideslip": {"rms_beta": 0.05},
    "g_building": {"rms_Tw": 0.02 * 12.5},
    "h_joint": {"rms_x3": 0.01, "rms_x4": 0.1},
    "i_altitude": {"rms_h": 0.75, "rms_v": 0.25},
    "k_reactor": {"rms_Ca": 0.115},
}


@pytest.mark.parametrize("job", AT_MOST)
def test_a_job_gets_a_useful_band(job):
    design = sf.design(Path(__file__).parent / "jobs" / f"{job}.toml", falsify=False)
    assert design.status == "certified" and not design.warnings
    assert all(design.bounds[measure] <= most for measure, most in AT_MOST[job].items())
