"""Fits a link's Markov chain to a log of its packets."""

import math
import textwrap
from typing import Any

import attrs
import numpy as np

from surefilter.plugin import Array, InputError, to_number, under
from surefilter_networked_quant._chain import LOST, Fate, losses_in_words
from surefilter_networked_quant._chain_keys import GREATEST_AGE, MOST_STATES
from surefilter_networked_quant._receiver import Receiver, losses_in_a_row
from surefilter_networked_quant._uncertainty import Channel

MOST_LOST_STATES = 4
MOST_STEPS = 10**7  # a longer span is more likely a corrupt number than a log
FEW_COUNTS = 20  # in a row, whose probabilities are then little more than a guess
WRONG_PERIOD = 5  # a period this many times off the log's own is in another unit
ROUNDING = 1e-9  # of a period: in binary 0.3 - 0.2 is less than 0.1


@attrs.frozen(eq=False, kw_only=True, repr=False)
class ChannelFit:
    """A link's chain as counted in a log. It prints as the keys of [uncertainty], under comments on the log.

    fates, transition  the keys of `Channel`; `transition` holds whole counts
    ages               for each step from the first `seq` to the last, the least age that arrives, or NaN for a loss
    too_late           the number of packets that were dropped for their age
    """

    fates: tuple[Fate, ...]
    transition: Array
    ages: Array
    too_late: int

    @property
    def loss_probability(self) -> float:
        """The share of lost steps."""
        return float(np.isnan(self.ages).mean())

    @property
    def mean_burst(self) -> float:
        """The mean number of losses in a row, or 0 if there are none."""
        in_a_row = _in_a_row_on_ring(np.isnan(self.ages))
        return float((in_a_row > 0).sum() / max((in_a_row == 1).sum(), 1))

    @property
    def longest_burst(self) -> int:
        return int(losses_in_a_row(np.isnan(self.ages), 0).max())

    def channel(self, **keys: Any) -> Channel:
        """The Channel of this link. `keys` are those of its sensors: K1, K2 and delta."""
        return Channel(fates=self.fates, transition=self.transition, **keys)

    def __repr__(self) -> str:
        comments = [line for remark in self._remarks() for line in textwrap.wrap(remark, 98)]
        fates = ", ".join(f'"{fate}"' if fate == LOST else str(fate) for fate in self.fates)
        rows = [f"  {row}," for row in self.transition.tolist()]
        return "\n".join([*(f"# {line}" for line in comments), f"fates = [{fates}]", "transition = [", *rows, "]"])

    def _remarks(self) -> list[str]:
        losses = losses_in_words(self.loss_probability, self.mean_burst)
        remarks = [f"Over {len(self.ages)} steps the link loses {losses}."]
        if self.longest_burst:
            remarks.append(f"The longest burst is {self.longest_burst}.")
        if self.too_late:
            remarks.append(f"Packets that came later than the greatest age, and were dropped: {self.too_late}.")
        for number, count in enumerate(self.transition.sum(axis=1), 1):
            if count < FEW_COUNTS:
                remarks.append(f"Row {number} has a count of only {count}, so its probabilities are rough.")
        return [*remarks, "The chain is an estimate from this log, and a bound holds only for the chain."]


def fit_channel(
    seq: Any, sent: Any = None, received: Any = None, *, period: float | None = None, max_age: int = 0
) -> ChannelFit:
    """Fit a Markov chain to a link's log, which has an entry for each packet that was received, in order of arrival.

    `seq` holds the sender's numbers, which rise by one in each period. `sent` and `received` are times on one clock,
    in the unit of `period`, and a `received` of NaN marks a packet that never came. A packet over `max_age` whole
    periods late is dropped. Without both times, every packet counts as on time.
    """
    seq = _numbers(seq, "seq")
    sent = None if sent is None else _numbers(sent, "sent", len(seq))
    received = None if received is None else _numbers(received, "received", len(seq), may_be_blank=True)
    with under("max_age"):
        if to_number(max_age) not in range(GREATEST_AGE + 1):
            raise InputError(f"{max_age} is out of range. Give a whole number from 0 to {GREATEST_AGE}")
    _require_one_count(seq, sent)

    if sent is not None and received is not None:
        age = _packet_ages(seq, sent, received, period)
    elif period is not None or max_age:
        key = "max_age" if period is None else "period"
        raise InputError("ages need the times `sent` and `received`. Give both, or leave this out", key)
    else:
        age = np.zeros(len(seq)) if received is None else np.where(np.isnan(received), np.nan, 0)

    place = (seq - seq.min()).astype(int)
    first_copy = np.full(place.max() + 1, np.nan)  # its age, for each number
    np.fmin.at(first_copy, place, age)
    ages = _step_ages(first_copy, int(max_age))
    if np.isnan(ages).all():
        raise InputError(f"no packet arrives within {max_age} periods. Raise it, or check the period", "max_age")
    fates, transition = _best_chain(ages)
    return ChannelFit(fates=fates, transition=transition, ages=ages, too_late=int((first_copy > max_age).sum()))


def _numbers(values: Any, key: str, count: int | None = None, *, may_be_blank: bool = False) -> Array:
    try:
        numbers = np.asarray(values).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("these are not numbers. Give a number for each packet", key) from None
    if numbers.ndim != 1 or not len(numbers) or count not in (None, len(numbers)):
        raise InputError(f"its shape is {numbers.shape}. Give a flat list, with a number for each packet", key)
    is_bad = np.isinf(numbers) if may_be_blank else ~np.isfinite(numbers)
    if is_bad.any():
        raise InputError(f"entry {is_bad.argmax() + 1} is blank or infinite. Fill it in, or delete that packet", key)
    return numbers


def _require_one_count(seq: Array, sent: Array | None) -> None:
    """Refuse a counter that wraps or restarts. Packets that merely overtake one another are usual."""
    is_fraction = seq != np.floor(seq)
    if is_fraction.any():
        raise InputError(f"{seq[is_fraction][0]:g} is not a whole number. Give the sender's count of packets", "seq")
    if sent is not None:
        seq = seq[np.lexsort((seq, sent))]
    highest = np.maximum.accumulate(seq)
    falls = seq < highest if sent is not None else seq < np.minimum(highest / 2, highest)
    if falls.any():
        at = falls.argmax()
        raise InputError(
            f"the counter falls from {highest[at]:.0f} to {seq[at]:.0f}, so it wraps or restarts, or the log mixes "
            "several links. Unwrap it, or fit one stretch of one link",
            "seq",
        )
    if np.ptp(seq) >= MOST_STEPS:
        raise InputError(
            f"it runs from {seq.min():.15g} to {seq.max():.15g}, and the limit is {MOST_STEPS:,} steps. Delete any "
            "corrupt number, or fit a shorter stretch",
            "seq",
        )


def _packet_ages(seq: Array, sent: Array, received: Array, period: float | None) -> Array:
    """In whole periods."""
    numbers, places = np.unique(seq, return_index=True)
    usual = float(np.median(np.diff(sent[places]) / np.diff(numbers))) if len(numbers) > 1 else None
    hint = f"; by this log it is about {usual:.3g}" if usual else ""
    with under("period"):
        if period is None:
            raise InputError(f"the log has times, so ages need the time between packets. Give it in their unit{hint}")
        if to_number(period) <= 0:
            raise InputError(f"{period} is not positive. Give the time between packets{hint}")
        if usual and not 1 / WRONG_PERIOD < period / usual < WRONG_PERIOD:
            raise InputError(f"{period:g} is not the time between packets. Give it in the unit of `sent`{hint}")
    is_early = received < sent
    if is_early.any():
        raise InputError(
            f"packet {seq[is_early][0]:.0f} is received before it is sent. Put both times on one clock", "received"
        )
    return np.asarray(np.floor((received - sent) / period + ROUNDING))


def _step_ages(first_copy: Array, max_age: int) -> Array:
    """Packet k of age a arrives in step k + a, and each step keeps the newest that arrives in it.

    The steps begin when the quickest packet could first arrive. Otherwise a steady delay would begin with losses.
    """
    packets = np.flatnonzero(first_copy <= max_age)
    delays = first_copy[packets].astype(int)
    ages = np.full(len(first_copy) + max_age, np.nan)
    np.fmin.at(ages, packets + delays, delays)
    first = delays.min(initial=max_age)
    return ages[first : first + len(first_copy)]


def _best_chain(ages: Array) -> tuple[tuple[Fate, ...], Array]:
    """The fates and counts, with the number of lost states that Schwarz's information criterion prefers.

    The log is closed into a ring, so that every state is left as often as it is entered, and no row is empty.
    """
    is_lost = np.isnan(ages)
    known = tuple(np.unique(ages[~is_lost]).astype(int).tolist())
    in_a_row = _in_a_row_on_ring(is_lost)
    most = min(MOST_LOST_STATES, int(in_a_row.max()), MOST_STATES - len(known))

    def counted(lost_states: int) -> Array:
        receiver = Receiver(known, lost_states)
        states = receiver.states(receiver.arrivals(is_lost, ages[:, None]), in_a_row)
        counts = np.zeros((len(known) + lost_states,) * 2, int)
        np.add.at(counts, (np.roll(states, 1), states), 1)
        return counts

    def criterion(counts: Array) -> float:
        chances = counts / counts.sum(axis=1, keepdims=True)
        log_likelihood = np.sum(counts[counts > 0] * np.log(chances[counts > 0]))
        return float(-2 * log_likelihood + len(counts) * len(known) * math.log(len(ages)))

    counts = min(map(counted, range(min(1, most), most + 1)), key=criterion)
    return (*known, *[LOST] * (len(counts) - len(known))), counts


def _in_a_row_on_ring(is_lost: Array) -> Array:
    """The losses in a row at each step, where a burst at the end of the log runs on into its start."""
    return losses_in_a_row(is_lost, int(losses_in_a_row(is_lost, 0)[-1]))
