"""Fitting a link's chain to a log of its packets."""

import tomllib

import numpy as np
import pytest
from click.testing import CliRunner

import surefilter as sf
from surefilter._cli import main
from surefilter_networked_quant import Channel, fit_channel

# Packet 2 comes twice, 3 is overtaken by 4, 5 is a step late, 7 is too late, and 8 never comes.
SEQ = np.array([1, 2, 2, 4, 3, 5, 9, 7, 10])
RECEIVED = np.array([11, 21, 35, 41, 42, 65, 91, 99, 101])
LOG = "link;seq;sent;received\nother;1;0;0\n" + "".join(
    f"mine;{seq};{10 * seq};{received}\n" for seq, received in zip(SEQ, RECEIVED, strict=True)
)


@pytest.fixture
def command(tmp_path):
    def run(text, *options):
        (tmp_path / "log.csv").write_text(text)
        return CliRunner().invoke(main, ["fit-channel", str(tmp_path / "log.csv"), *options], catch_exceptions=False)

    return run


def test_a_log_by_hand():
    fit = fit_channel(SEQ, 10 * SEQ, RECEIVED, period=10, max_age=1)
    np.testing.assert_array_equal(fit.ages, [0, 0, np.nan, 0, np.nan, 1, np.nan, np.nan, 0, 0])
    assert fit.fates == (0, 1, "lost")
    assert fit.transition.tolist() == [[3, 0, 2], [0, 0, 1], [2, 1, 1]]
    assert (fit.loss_probability, fit.mean_burst, fit.longest_burst, fit.too_late) == (0.4, 4 / 3, 2, 1)
    assert (fit.channel().chain.loss_share, fit.channel().chain.mean_burst) == pytest.approx((0.4, 4 / 3))


def test_the_command_prints_the_keys_of_a_channel(command):
    printed = command(LOG, "--link", "mine", "--period", "10", "--max-age", "1").stdout
    assert Channel(**tomllib.loads(printed)) == fit_channel(SEQ, 10 * SEQ, RECEIVED, period=10, max_age=1).channel()
    for words in ("40 % of the packets", "longest burst is 2", "Row 2 has a count of only 1", "is an estimate"):
        assert words in printed


def test_without_times_every_age_is_zero(command):
    assert tomllib.loads(command("No\n11\n13\n12\n", "--seq", "No").stdout) == {"fates": [0], "transition": [[3]]}


def test_a_steady_delay_loses_nothing():
    seq = np.arange(100)
    fit = fit_channel(seq, seq, seq + 2.5, period=1, max_age=2)
    assert (fit.fates, fit.loss_probability) == ((2,), 0)


def test_lost_states_are_added_only_where_the_log_shows_a_need():
    rng = np.random.default_rng(0)
    assert fit_channel(np.flatnonzero(rng.random(5000) > 0.3)).fates == (0, "lost")
    always_three = np.cumsum(rng.choice([1, 4], 1000, p=[0.8, 0.2]))
    assert fit_channel(always_three).fates == (0, "lost", "lost", "lost")


def test_every_fit_is_a_channel():
    rng = np.random.default_rng(0)
    for max_age in range(9):
        seq = np.flatnonzero(rng.random(30 * 2**max_age) < 0.4)
        fit = fit_channel(seq, seq, seq + rng.uniform(0, max_age + 2, len(seq)), period=1, max_age=max_age)
        assert fit.channel().chain.loss_share == pytest.approx(fit.loss_probability)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("seq\n254\n255\n0\n1\n", [], "seq: the counter falls from 255 to 0"),
        ("seq,sent\n8,1\n9,2\n7,3\n", [], "wraps or restarts"),
        ("seq\n1\n2.5\n", [], "not a whole number"),
        ("seq\n1\n99999999999\n", [], "corrupt"),
        ("number\n1\n2\n", [], "no column 'seq'"),
        ("seq\n", [], "no samples"),
        ("seq\n1\n2\n", ["--max-age", "2"], "--max-age: ages need the times"),
        ("seq\n1\n2\n", ["--link", "a"], "no column 'link'"),
        ("seq\n1\n2\n", ["--sent", "tx"], "--sent: there is no column 'tx'"),
        ("seq,sent,received\n1,5,4\n2,6,7\n", ["--period", "1"], "received before it is sent"),
        ("seq,sent,received\n1,5,9\n2,6,9\n", ["--period", "1"], "no packet arrives"),
        (LOG, [], "--link: the log has several links"),
        (LOG, ["--link", "mien"], "Did you mean 'mine'"),
        (LOG, ["--link", "mine"], "--period: the log has times"),
        (LOG, ["--link", "mine", "--period", "0.01"], "it is about 10"),
        (LOG, ["--link", "mine", "--period", "10", "--max-age", "9"], "from 0 to 8"),
    ],
)
def test_a_bad_log_is_refused(command, text, options, message):
    result = command(text, *options)
    assert result.exit_code == 2
    assert message in result.stderr and "log.csv" in result.stderr
    assert "--y" not in result.stderr and "--time" not in result.stderr


def test_columns_of_unequal_length_are_refused():
    with pytest.raises(sf.InputError, match="sent: its shape"):
        fit_channel([1, 2], [1])


def test_a_late_last_packet_does_not_hide_a_lost_first_one():
    seq = np.arange(6)
    assert np.isnan(fit_channel(seq, seq, [np.nan, 1, 2, 3, 4, 6], period=1, max_age=1).ages[0])
