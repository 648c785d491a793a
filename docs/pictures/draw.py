"""Redraws the docs' pictures from the shipped examples. Usage: draw.py [NAME ...]"""

import io
import sys
from collections.abc import Callable
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import surefilter as sf

FAMILIES = {
    "equations": "motor",
    "lti": "quarter_car",
    "networked_quant": "drive",
    "twod_nft": "image",
    "hiv_aem": "actg315",
    "grn_l2linf": "reporter",
    "globlin_h2hinf": "pendulum",
}
STYLE = {"axes.grid": True, "axes.spines.right": False, "axes.spines.top": False, "grid.alpha": 0.25}
COLOURS = 256  # of a file's palette, which keeps it small


def band() -> Figure:
    """A cell's charge in its band: from a wrong start, and through an outage of the voltage sensor."""
    design = sf.design("equations/battery", falsify=False)
    minutes = np.arange(900) / 6
    current = 14 * np.sin(minutes / 9) + 4 + 5 * np.sin(minutes * 1.3)
    charge = 0.9 - np.append(0, np.cumsum(current[:-1])) * 10 / (3600 * 24.2)
    kept, v1 = np.exp(-10 / 29), np.zeros(len(minutes))
    for k in range(len(minutes) - 1):
        v1[k + 1] = kept * v1[k] + (1 - kept) * 0.0016 * current[k]
    ocv = np.interp(charge, *np.transpose(design.problem.plant.define["ocv"]["table"]))
    voltage = ocv - 0.009 * current - v1 + np.random.default_rng(0).uniform(-0.005, 0.005, len(minutes))
    is_lost = (minutes > 60) & (minutes < 105)
    estimates = design.run({"I": current, "voltage": np.where(is_lost, np.nan, voltage)})
    soc, width = estimates["soc"], estimates["bound_soc"]
    assert (np.abs(soc - charge) <= width).all()

    figure = Figure(figsize=(8, 3.2), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(minutes, soc - width, soc + width, alpha=0.25, linewidth=0, label="proved band")
    axes.plot(minutes, soc, label="estimate")
    axes.plot(minutes, charge, color="0.15", linestyle="--", linewidth=1, label="truth")
    axes.axvspan(*minutes[is_lost][[0, -1]], color="0.5", alpha=0.12, linewidth=0)
    axes.text(minutes[is_lost].mean(), 0.04, "no voltage readings", ha="center", color="0.35")
    axes.set(xlabel="time (min)", ylabel="state of charge", xlim=(0, minutes[-1]), ylim=(0, 1.05))
    axes.legend(loc="upper right", ncols=3, frameon=False)
    return figure


def choosing() -> Figure:
    """The map from a job to a family: questions down the left, and where each "yes" leads."""
    steps = [
        (
            "Is the plant linear and well known,\nwith noise that is truly random?",
            "A plain Kalman filter will do.\nlti gives it, with a proof",
        ),
        ("Is the signal on a grid,\nsuch as a picture or a field?", "twod_nft"),
        ("Are these viral loads of patients?", "hiv_aem"),
        ("Do packets come late or never, and do you\nwant one figure for the whole link?", "networked_quant"),
        (
            "Does a state act after a delay,\nor does noise grow with the state?",
            "grn_l2linf for genes at rest,\nelse globlin_h2hinf",
        ),
        ("Is the plant linear and stable, with\nuncertain but constant parameters?", "lti"),
        ("Anything else: nonlinear, drifting, driven by\ninputs, read at several rates, or bound for C", "equations"),
    ]
    figure = Figure(figsize=(8, 6), layout="constrained")
    axes = figure.subplots()
    axes.set(xlim=(0, 10), ylim=(0.5 - len(steps), 0.5))
    axes.set_axis_off()
    arrow = {"arrowstyle": "->", "color": "0.35"}
    for row, (question, answer) in enumerate(steps):
        for x, text, colour in (2.5, question, "#eeeeee"), (8.1, answer, "#cfe3f3"):
            box = {"boxstyle": "round,pad=0.5", "facecolor": colour, "edgecolor": "none"}
            axes.text(x, -row, text, ha="center", va="center", bbox=box)
        axes.annotate("", (6.3, -row), (5, -row), arrowprops=arrow)
        if row < len(steps) - 1:
            axes.text(5.6, 0.07 - row, "yes", ha="center", color="0.35")
            axes.annotate("", (2.5, -row - 0.7), (2.5, -row - 0.3), arrowprops=arrow)
            axes.text(2.6, -row - 0.55, "no", color="0.35")
    return figure


def simulated(family: str) -> Callable[[], Figure]:
    return lambda: sf.simulate(sf.design(f"{family}/{FAMILIES[family]}", falsify=False)).plot()


if __name__ == "__main__":
    mpl.use("agg")
    pictures = {"band": band, "choosing": choosing} | {family: simulated(family) for family in FAMILIES}
    for name in sys.argv[1:] or pictures:
        with mpl.rc_context(STYLE):
            drawn = io.BytesIO()
            pictures[name]().savefig(drawn, dpi=90)
        Image.open(drawn).convert("RGB").quantize(COLOURS).save(Path(__file__).with_name(f"{name}.png"), optimize=True)
