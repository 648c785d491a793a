"""Samples as other libraries hand them over, for a plain filter and for one that names its signals and makes bands."""

import datetime
import pickle

import attrs
import numpy as np
import pytest

import surefilter as sf
from surefilter._run import bands
from surefilter.lti import StateSpace
from surefilter.plugin import BandRuntime, Bands, SignalNames


@attrs.frozen(eq=False, kw_only=True, slots=False)
class Counting(BandRuntime):
    """charge+ = charge + I, and heat = T - V. The band counts the periods so far, and is NaN without a V."""

    def start(self, xhat0):
        return (0.0 if xhat0 is None else xhat0[0], 0)

    def track(self, state, y, u, spoilt):
        charge, periods = state[0] + np.cumsum(np.nan_to_num(u[:, 0])), state[1] + np.arange(1.0, len(y) + 1)
        unread = np.isnan(y[:, 0])
        band = np.where(unread | spoilt, np.nan, periods)
        found = Bands(
            z=np.column_stack([charge, np.nan_to_num(y[:, 1] - y[:, 0])]),
            band=np.column_stack([band, 2 * band]),
            doubts={"V is missing": unread},
            remarks={"the current is negative": u[:, 0] < 0},
        )
        return found, (charge[-1], periods[-1])

    def c_code(self, name, step):
        return ""


def counting():
    names = SignalNames(readings=("V", "T"), inputs=("I",), outputs=("charge", "heat"), units={"V": "V"})
    runtime = Counting(measurements=2, inputs=1, outputs=2, period=0.5, signal_names=names)
    return sf.LiveFilter(runtime, {}, None, None)


CELL = {"I": [1, 2, -1], "T": [20, 21, 22], "t": [0, 0.5, 1], "V": [3, 4, 5]}
CELL_Z = [[1, 17], [3, 17], [2, 17]]


@pytest.fixture(scope="module")
def two():
    I, O = np.eye(2), np.zeros((2, 2))
    return sf.design(sf.Problem(StateSpace(A=0.9 * I, B=np.hstack([I, O]), C=I, D=np.hstack([O, I]), dt=0.01)))


@pytest.fixture(scope="module")
def one():
    return sf.design(sf.Problem(StateSpace(A=1, B=[0.1, 0], C=1, D=[0, 1], dt=0.01)))


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


@pytest.fixture(params=["pandas", "polars"])
def library(request):
    return pytest.importorskip(request.param)


def test_a_band_runtime_takes_a_dict_and_names_its_columns():
    estimates = counting().run(CELL)
    assert estimates.z.tolist() == CELL_Z
    assert list(estimates.columns) == ["charge", "bound_charge", "heat", "bound_heat"]
    assert estimates["bound_heat"].tolist() == [2, 4, 6]
    assert estimates.warnings == ["At 1 of 3 samples, the current is negative."]
    with pytest.raises(sf.InputError, match="no 'I'"):
        counting().run({"V": [1], "T": [1]})
    with pytest.raises(sf.InputError, match="differ in length"):
        counting().run(CELL | {"V": [1]})


def test_a_band_runtime_sees_the_periods_without_a_row(monkeypatch):
    monkeypatch.setattr(bands, "SLICE", 2)
    estimates = counting().run(CELL | {"t": [0, 0.5, 3], "V": [3, None, 5]})
    np.testing.assert_array_equal(estimates["bound_charge"], [1, np.nan, 7])
    assert "at 2, V is missing" in estimates.warnings[-1]


def test_a_frame_is_read_by_name(two, library):
    expected = two.run([[1, 2]] * 3).z
    for columns in {"y2": 2, "y1": 1}, {"note": "a", "Y2": 2, "Y1": 1}, {"a": 1, "b": 2}, {"T": 1, "p": 2}:
        frame = library.DataFrame({name: [value] * 3 for name, value in columns.items()})
        np.testing.assert_array_equal(two.run(frame).z, expected)
    assert counting().run(library.DataFrame(CELL | {"t": [0.0, 0.5, 1.0]})).z.tolist() == CELL_Z
    inputs = library.DataFrame({"spare": [0] * 3, "I": CELL["I"]})
    assert counting().run(library.DataFrame({"T": CELL["T"], "V": CELL["V"]}), u=inputs).z.tolist() == CELL_Z


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"t": [0.0, 0.01], "y1": [1, 1]}, "no 'y2'"),
        ({"time": [0.0, 0.01], "a": [1, 1]}, "Name the right ones y1, y2"),
        ({"b": [1, 1], "y1": [1, 1]}, "no 'y2'"),
        ({"t": [0, 1], "y1": [1, 1], "y2": [1, 1]}, "period 0.01"),
        ({"t": [0.0, 0.01], "y1": [datetime.timedelta(1)] * 2, "y2": [1, 1]}, "not readings"),
        ({"y1": ["a", "b"], "y2": [1, 1]}, "real numbers"),
    ],
)
def test_a_frame_that_does_not_fit_is_refused(two, library, columns, words):
    with pytest.raises(sf.InputError, match=words):
        two.run(library.DataFrame(columns))


def test_a_column_in_another_unit_is_told_of(library):
    columns = {"V (V)": CELL["V"], "T": CELL["T"], "I": CELL["I"]}
    assert not any("taken as they are" in text for text in counting().run(library.DataFrame(columns)).warnings)
    columns["V (counts)"] = columns.pop("V (V)")
    told = "The column 'V (counts)' is in counts, and the model's V in V. Its numbers are taken as they are."
    assert told in counting().run(library.DataFrame(columns)).warnings


def test_headings_may_have_units_as_in_a_file(library):
    columns = {"Time (ms)": [0, 500, 1000], "V [V]": CELL["V"], "T (degC)": CELL["T"], "i": CELL["I"]}
    estimates = counting().run(library.DataFrame(columns))
    assert (estimates.t.tolist(), estimates.z.tolist()) == (CELL["t"], CELL_Z)
    columns["V (mV)"] = columns.pop("V [V]")
    with pytest.raises(sf.InputError, match="not in V"):
        counting().run(library.DataFrame(columns))


def test_dates_are_never_readings(one, library):
    dates = [datetime.datetime(2024, 1, day) for day in (1, 2)]
    for y in library.Series(dates), np.array(dates, "datetime64[s]"), dates:
        with pytest.raises(sf.InputError):
            one.run(y)


def test_a_time_index_gives_the_times(designed, one, pd):
    design, y = designed("lti/kalman"), [0.1, 0.2, 0.3]
    expected = design.run(y, [0, 1, 2]).z
    for index in (
        pd.date_range("2024-03-31 01:59:59", periods=3, freq="1s", tz="Europe/Berlin"),
        pd.to_timedelta([0, 1, 2], unit="s"),
        pd.period_range("2024", periods=3, freq="s"),
        pd.Index([0, 1, 2], name="time"),
        pd.Index([0.0, 1.0, 2.0]),
    ):
        np.testing.assert_array_equal(design.run(pd.Series(y, index)).z, expected)
        np.testing.assert_array_equal(design.run(y, index).z, expected)
        with pytest.raises(sf.InputError, match=r"period 0\.01"):
            one.run(pd.Series(y, index))
    assert one.run(pd.Series(y, [5, 7, 9])).covered.all()


def test_every_mark_of_a_missing_reading_works_in_run_and_step_alike(one, two, library):
    y = np.array([[1, 2], [np.nan, 2], [1, 2]])
    frame = library.DataFrame({"y2": [2, 2, 2], "y1": [1, None, 1]})
    masked = np.ma.masked_equal(np.nan_to_num(y, nan=-9999), -9999)
    if library.__name__ == "pandas":
        frame = frame.convert_dtypes()
        rows = [(row for _, row in frame.iterrows()), frame.itertuples(), [[1, 2], [library.NA, 2], [1, 2]]]
    else:
        rows = [frame.iter_rows(named=True), (frame[k] for k in range(3))]
    expected = two.run(y)
    for whole in frame, masked, list(masked), masked.tolist(), {"y1": masked[:, 0], "y2": frame["y2"]}:
        np.testing.assert_array_equal(two.run(whole).z, expected.z)
    for samples in [*rows, masked, [list(row) for row in masked]]:
        live = two.start()
        np.testing.assert_allclose([live.step(sample) for sample in samples], expected.z)
        assert not live.covered
    for column in masked[:, 0], frame["y1"]:
        live = one.start()
        np.testing.assert_allclose([live.step(value) for value in column], one.run(y[:, 0]).z)


def test_a_band_runtime_steps_through_rows_with_their_dates_and_can_be_pickled(pd):
    frame = pd.DataFrame(CELL).drop(columns="t").astype("Int64")
    frame.index, live, z = pd.date_range("2024", periods=5, freq="500ms")[[0, 1, 4]], counting(), []
    frame.iloc[1, 2] = pd.NA
    for _, row in frame.iterrows():
        live = pickle.loads(pickle.dumps(live))
        z.append(live.step(row))
    np.testing.assert_array_equal(z, counting().run(frame).z)
    assert live.latest["bound_charge"] == 5
    counting_masked = counting()
    counting_masked.step({"V": np.ma.masked, "T": 1, "I": pd.NA})
    assert not counting_masked.covered


def test_estimates_go_back_into_a_frame_with_its_index(one, pd):
    frame = pd.DataFrame({"y1": [1.0, 2, 3]}, index=[7, 5, 6])
    estimates = one.run(frame)
    frame["z"] = estimates
    assert frame["z"].tolist() == estimates.z[:, 0].tolist()
    joined = frame.join(estimates.to_frame())
    assert list(joined) == ["y1", "z", "z1", "bound", "covered"]
    assert joined["z1"].equals(joined["z"])
    assert list(counting().run(CELL).to_frame()) == ["t", "charge", "bound_charge", "heat", "bound_heat", "covered"]


def test_estimates_of_a_polars_frame_are_one(one):
    pl = pytest.importorskip("polars")
    frame = one.run(pl.DataFrame({"y": [1, None]})).to_frame()
    assert frame["bound"].to_list() == [one.bounds["h2"], None]
