"""What a column is, going by its values."""

import numpy as np
import pandas as pd
import pytest

from cppcoad.errors import InputError
from data_checks.reading import profile_file, read_table

ROWS = 400
RANDOM = np.random.default_rng(0)
EPOCHS = 1_769_869_800 + np.cumsum(RANDOM.integers(1, 90, ROWS))
NORMAL = RANDOM.normal(50, 10, ROWS).round(1)
COUNTER = np.cumsum(RANDOM.poisson(30, ROWS))
HOSTS = np.arange(ROWS) % 4
SECONDS = RANDOM.integers(3600, size=ROWS)


def spelt(form, values):
    return [form.format(value) for value in values]


def among(*values):
    return np.resize(np.array(values, dtype=object), ROWS)


def clocks(seconds):
    return [f"{each // 3600:02}:{each // 60 % 60:02}:{each % 60:02}" for each in seconds]


@pytest.fixture
def profile_of(write):
    def profile_of(name, values, **options):
        frame = pd.DataFrame({name: values, "load": NORMAL[::-1], "host": spelt("h{}", HOSTS)})
        return profile_file(write(frame.to_csv(index=False)), keep_constant=True, **options)

    return profile_of


LEFT_OUT = {
    "seconds": ("x", EPOCHS, "a timestamp"),
    "newest first": ("x", EPOCHS[::-1], "a timestamp"),
    "milliseconds, a little out of order": ("x", (EPOCHS + RANDOM.integers(900, size=ROWS)) * 1000, "a timestamp"),
    "nanoseconds": ("x", EPOCHS * 10**9, "a timestamp"),
    "one a second": ("x", EPOCHS[0] + np.arange(ROWS), "a timestamp"),
    "with fractions, and zero for never": ("x", np.where(HOSTS, EPOCHS + 0.25, 0), "a timestamp"),
    "shuffled, but named": ("Ltime", RANDOM.permutation(EPOCHS), "a timestamp"),
    "days": ("x", 20_260_101 + np.arange(ROWS) // 40, "a timestamp"),
    "a counter": ("x", COUNTER, "a counter"),
    "a counter that was reset": ("x", COUNTER % COUNTER[250], "a counter"),
    "a counter for each host": ("x", COUNTER + 10**5 * HOSTS, "a counter"),
    "a counter as large as an epoch": ("rx_bytes", EPOCHS, "a counter"),
    "short dates": ("x", [f"{at % 28 + 1}.3.26" for at in range(ROWS)], "a timestamp"),
    "a clock": ("x", clocks(np.sort(SECONDS)), "a time of day"),
    "clocks over the day": ("x", clocks(SECONDS * 24), "a time of day"),
    "many addresses": ("x", [f"10.0.{at // 200}.{at % 200}" for at in range(ROWS)], "addresses"),
    "hardware addresses": ("x", [f"00:11:22:33:{at // 200:02}:{at % 200:02x}" for at in range(ROWS)], "addresses"),
    "units of two kinds": ("x", np.where(HOSTS, spelt("{} °C", NORMAL), spelt("{} °F", NORMAL)), "'°C', '°F'"),
    "lists": ("x", among(*["60.0", "300.0"] * 20, "60.0,60.0"), "lists of numbers"),
    "a row's index": ("index", RANDOM.permutation(10**5)[:ROWS], "an id"),
    "the table's number": ("table", np.arange(ROWS) // 150, "number of a table"),
}


@pytest.mark.parametrize("case", LEFT_OUT)
def test_a_column_is_left_out_for_its_true_reason_unless_it_is_asked_for(profile_of, case):
    name, values, reason = LEFT_OUT[case]
    assert reason in profile_of(name, values).left_out[name]
    asked = profile_of(name, values, kinds={name.upper(): "category"})
    assert asked.layout.features[name] == "category" and not asked.left_out


FEATURES = {
    "constant": ("x", among(0), "number", None),
    "no error so far": ("x", among("none"), "category", None),
    "an index that measures": ("queue_index", RANDOM.permutation(10**5)[:ROWS], "number", None),
    "memory as large as an epoch": ("mem_free", RANDOM.permutation(EPOCHS), "number", None),
    "nanoseconds of waiting": ("response_time", RANDOM.integers(9 * 10**8, 29 * 10**8, ROWS), "number", None),
    "a tank that fills and empties": ("x", np.arange(ROWS) % 200 + 150, "number", None),
    "a random walk": ("x", np.cumsum(NORMAL - 48).round(1), "number", None),
    "addresses": ("x", among("192.168.120.101", "192.168.120.103"), "category", None),
    "addresses of both kinds": ("x", among("10.100.100.100", "fe80::1", "10.100.100.200"), "category", None),
    "a bus address": ("x", among("00000000:07:00.0", "00000000:08:00.0"), "category", None),
    "error codes": ("x", spelt("0x800700{:02x}", SECONDS % 40), "category", None),
    "flags without a letter so far": ("tcp_flags", among("13", "02", "00"), "category", None),
    "firmware": ("firmware", among("10.2.15", "10.3.11"), "category", None),
    "processor time": ("cpu_time_ns", RANDOM.integers(10**9, 11 * 10**8, ROWS), "number", None),
    "millicores": ("cpu", spelt("{}m", SECONDS), "number", "1"),
    "a few speeds": ("x", among("2000 U/min", "2100 U/min", "2200 U/min"), "number", "U/min"),
    "short rates": ("x", among("527 io/s", "611 io/s", "1.87K io/s"), "number", "io/s"),
    "versions": ("x", among("1.2.10", "1.3.12", "2.0.15"), "category", None),
    "a few temperatures": ("x", among("21.0 °C", "21.5 °C"), "number", "°C"),
    "shares": ("x", spelt("{}%", NORMAL), "number", "%"),
    "rates": ("x", spelt("{} req/s", NORMAL), "number", "req/s"),
    "a unit that nobody knows": ("x", spelt("{} widgets", NORMAL), "number", "widgets"),
    "units that convert": ("x", np.where(HOSTS, spelt("{}ms", NORMAL), "1.5s"), "number", "ms"),
    "short counts": ("x", among("950", "1.2K", "3K"), "number", "1"),
    "durations": ("x", clocks(SECONDS), "number", "s"),
    "long durations": ("x", clocks(SECONDS * 40), "number", "s"),
    "networks": ("x", among("3G", "4G", "5G"), "category", None),
    "classes of status": ("x", among("2xx", "4xx", "5xx"), "category", None),
    "resolutions": ("x", among("720p", "1080p"), "category", None),
    "flags": ("x", among(*["10", "12", "18"] * 30, "1b"), "category", None),
    "flags with a prefix": ("x", among("0x0002", "0x0012"), "category", None),
    "ports": ("x", np.where(np.arange(ROWS) % 50, SECONDS.astype(str), "0x0008"), "number", None),
}


@pytest.mark.parametrize("case", FEATURES)
def test_a_feature_gets_its_kind_and_unit(profile_of, case):
    name, values, kind, unit = FEATURES[case]
    profile = profile_of(name, values)
    assert (profile.layout.features[name], profile.options.units.get(name), profile.warnings) == (kind, unit, [])


@pytest.mark.parametrize(
    ("values", "warning"),
    [
        (np.sort(RANDOM.exponential(1000, ROWS)), "moves only one way"),
        (np.where(np.arange(ROWS) % 100, (SECONDS % 900 + 100).astype(str), "bad"), "'bad' is taken as missing"),
        (np.linspace(12.6, 11.9, ROWS), "moves only one way"),
        (spelt("{}V", SECONDS % 9 + 226), "in the unit 'V'"),
        (spelt("{}:30", SECONDS % 50), "minutes and seconds"),
        (RANDOM.permutation(EPOCHS), "could be timestamps"),
        (among("1", "2", "3", "many"), "numbers among words such as 'many'"),
        (among("250m", "1", "0.5", "750m"), "Those without are taken to be in 'm'"),
    ],
)
def test_an_ambiguous_column_is_kept_with_a_warning(profile_of, values, warning):
    profile = profile_of("x", values)
    assert "x" in profile.layout.features and warning in profile.warnings[0]


def test_billions_with_points_are_no_addresses(write):
    path = write("x;y\n1.234.567.890;1,5\n1.100.200.100;2\n2.999.000.111;3\n")
    assert profile_file(path).layout.features["x"] == "number"


def test_categories_that_the_file_declares(write):
    path = write("@relation x\n@attribute mode {1,2,3}\n@attribute n real\n@data\n1,1\n2,2\n3,3\n1,1\n")
    assert profile_file(path).layout.features == {"mode": "category", "n": "number"}


def test_a_counter_is_seen_in_the_order_of_time(write):
    frame = pd.DataFrame({"t": EPOCHS, "x": COUNTER, "load": NORMAL}).sample(frac=1, random_state=0)
    assert "counter" in profile_file(write(frame.to_csv(index=False)), time="t").left_out["x"]
    alone = profile_file(write(frame[["t", "x"]].to_csv(index=False)), time="t")
    assert "x" in alone.layout.features and "Turn it into a rate" in alone.warnings[0]


def test_a_word_that_recurs_among_numbers_is_proposed_as_missing_however_late_it_comes(write):
    path = write("x\n" + "".join(f"{at * 7919 % 10_007}.5\n" for at in range(9000)) + "Kaput\nkaput\n")
    profile = profile_file(path)
    assert profile.options.missing_values == ("kaput",) and "data.missing_values" in profile.warnings[0]
    assert read_table(path, profile.layout, profile.options).frame["x"].isna().sum() == 2


def test_a_slip_gives_no_unit_to_a_column_that_is_said_to_be_a_number(profile_of):
    with pytest.raises(InputError, match="'12o' is not a number"):
        profile_of("x", ["12o", *NORMAL[1:]], kinds={"x": "number"})


def test_a_reading_out_of_range_is_not_proposed_as_missing(profile_of):
    with pytest.raises(InputError, match="'>100' is not a number"):
        profile_of("x", np.where(np.arange(ROWS) % 100, NORMAL.astype(str), ">100"))
