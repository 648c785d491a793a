"""What is said around a bound, in words that name only what the problem has."""

from fractions import Fraction

import numpy as np

from surefilter.plugin import Problem, Section, spectral_radius
from surefilter_networked_quant._chain import Chain, losses_in_words
from surefilter_networked_quant._stamped import Stamped, is_observer
from surefilter_networked_quant._uncertainty import Channel

MARGINAL = 1e-9  # the eigenvalue of an integrator may be computed this far below 1
ROUNDING = 1e-15  # what shares that sum to 1 in decimal may leave over in binary, which no printed digit shows


def guarantee(problem: Problem, bound: str) -> str:
    channel = problem.uncertainty
    subject = "The observer's error is" if is_observer(problem.filter) else "Plant and filter are"
    claim = (
        f"{subject} mean-square stable and, from rest, sum E|error|^2 <= {bound}^2 sum E|v|^2 for every disturbance v"
    )
    is_noisy, is_random = problem.plant.E.any() or problem.plant.G.any(), len(channel.chain.fates) > 1
    chances, afterwords = [], []
    if is_noisy:
        chances.append("the noise")
    if is_random:
        chances.append("a packet's fate")
    if chances:
        claim += f" that does not foresee {' or '.join(chances)}"
    if chances and not channel.has_known_gains:
        afterwords.append(f"Nor may the sensors' gains foresee {' or '.join(chances)}.")
    if is_noisy and is_random:
        afterwords.append("The plant's own noise must be independent of the link.")

    provisos = [_link_proviso(channel)]
    if is_random and isinstance(problem.filter, Stamped):
        provisos.append("the filter is told each packet's fate")
    provisos += _sensor_provisos(channel)
    return " ".join([f"{claim}, provided that {', and '.join(provisos)}.", *afterwords])


def _link_proviso(channel: Channel) -> str:
    """The theorem draws what arrives in each step. Packets that each draw a delay would collide, and leave gaps."""
    chain = channel.chain
    if len(chain.fates) == 1:
        return f"every packet is {_age_in_words(chain.ages[0])}"
    if channel.transition is not None:
        losses = losses_in_words(chain.loss_share, chain.mean_burst)
        return f"what arrives in each step follows the Markov chain `transition`, which loses {losses}"
    if channel.mean_burst is None:
        fates = [f"a sample {age}" for age in _ages_in_words(chain, among=Fraction(1))]
        if chain.lost_states:
            fates.append(f"nothing with probability {channel.loss_probability:.15g}")
        return f"each step, independently of all else, brings {', or '.join(fates)}"
    # Other chains have the same share of losses and the same mean burst, and can have a far larger gain.
    enter, stay = float(chain.transition[0][-1]), float(chain.transition[-1][-1])
    proviso = (
        f"a step brings nothing with probability {stay:.15g} after such a step and {enter:.15g} after any other, "
        f"whatever came before (which loses {losses_in_words(chain.loss_share, chain.mean_burst)})"
    )
    if chain.ages == (0,):
        return f"{proviso}, and any other step brings its own sample"
    ages = _ages_in_words(chain, among=1 - chain.transition[-1][-1])
    return f"{proviso}, and the sample that any other step brings is independently {', or '.join(ages)}"


def _ages_in_words(chain: Chain, *, among: Fraction) -> list[str]:
    """Each age with its chance after the last state, divided by `among`. After a loss, some arrival has a chance."""
    shares = [float(chance / among) for chance in chain.transition[-1]]
    by_age = zip(chain.ages, shares, strict=False)
    return [f"{_age_in_words(age)} with probability {share:.15g}" for age, share in by_age if share > ROUNDING]


def _sensor_provisos(channel: Channel) -> list[str]:
    provisos = []
    if channel.delta.any():
        provisos.append("the quantiser's relative error is at most delta")
    sector = "each sensor's gain stays in its sector [K1, K2]"
    if np.array_equal(channel.K1, channel.K2):
        provisos.append("no sensor clips")
    elif channel.K1.any():
        provisos.append(f"{sector} (a sensor that clips at c is in it only while |y| <= c / K1)")
    else:
        provisos.append(sector)
    return provisos


def outage_warnings(problem: Problem) -> list[str]:
    """Through an outage, a stamped filter repeats the matrix of the last lost state."""
    f, chain = problem.filter, problem.uncertainty.chain
    if not isinstance(f, Stamped) or not chain.lost_states:
        return []
    if spectral_radius(problem.plant.A if f.Af is None else f.Af[-1]) < 1 - MARGINAL:
        return []
    cause = "The plant is not stable" if f.Af is None else f"Af{len(f.Af)}, of the last lost state, is not stable"
    return [
        f"{cause}, so the error can grow for as long as an outage lasts. The bound is a mean over the link's chain."
    ]


def sections(problem: Problem) -> list[Section]:
    """Which state each of a stamped filter's matrices belongs to."""
    if not isinstance(problem.filter, Stamped):
        return []
    chain = problem.uncertainty.chain
    text = "The filter's matrices are numbered by the link's states."
    if is_observer(problem.filter):
        text = "The filter is an observer. Its gains are numbered by the link's states."
    rows = [
        [str(number), fate, f"{share:.3g}"]
        for number, (fate, share) in enumerate(zip(_states_in_words(chain), chain.stationary, strict=True), 1)
    ]
    return [Section("Link", text, [["state", "packet", "share"], *rows])]


def _states_in_words(chain: Chain) -> list[str]:
    lost = [f"loss {number} of a burst" for number in range(1, chain.lost_states)]
    if chain.lost_states:
        lost.append("a later loss" if lost else "lost")
    return [*map(_age_in_words, chain.ages), *lost]


def _age_in_words(age: int) -> str:
    return {0: "on time", 1: "1 step late"}.get(age, f"{age} steps late")
