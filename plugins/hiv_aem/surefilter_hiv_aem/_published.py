"""The paper prints no RMS error, but its ellipsoid implies one: sqrt(tr((alpha P / beta)^-1)) = 332."""

from surefilter.plugin import Published

FIGURES = [
    Published(
        name="A1, printed gain (17): rms of the printed ellipsoid",
        measure="rms",
        printed=332,
        paper="hiv_aem/paper/a1_printed",
        default="hiv_aem/paper/a1_printed_default",
        why="the printed beta needs a negative X+; with X+ = 9e5 the bounds exceed the state's size, 949",
    ),
    Published(
        name="A1, design: rms",
        measure="rms",
        printed=None,
        paper="hiv_aem/paper/a1_paper",
        default="hiv_aem/a1_default",
        why="Theta1 = 0.0477 is tr P, not an error bound; the default has an alpha for each channel",
    ),
    Published(
        name="A2, design: rms",
        measure="rms",
        printed=None,
        paper="hiv_aem/paper/a2_paper",
        default="hiv_aem/paper/a2_default",
        why="Theta2 = 0.0486 is no error bound either",
    ),
    Published(
        name="infection model, printed filter: rms of x2",
        measure="rms",
        printed=None,
        paper=None,
        default="hiv_aem/paper/hiv_printed",
        why="the printed filter lacks the source s, so it is biased",
    ),
    Published(
        name="infection model, design: rms of x2",
        measure="rms",
        printed=None,
        paper="hiv_aem/paper/hiv_known_paper",
        default="hiv_aem/hiv_known",
        why="a box in place of c1 = c3 = 1 makes the bound useful: x2 rests at 21.7",
    ),
    Published(
        name="clinic visits, ACTG 315: factor on x2",
        measure="factor",
        printed=None,
        paper=None,
        default="hiv_aem/actg315",
        why="not in the paper. The band rests on assumed rates, and is for research, not for clinical decisions",
    ),
]
