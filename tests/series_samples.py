"""Series with one known event each, and a short way to run the recommended detector on them."""

import numpy as np
import pandas as pd

from cppcoad import Detector
from tasks.ledger.wording.phrases import describe_reason

START = pd.Timestamp("2026-01-05", tz="UTC")
"""A Monday."""


def at(day, clock="00:00"):
    return START + pd.Timedelta(days=day) + pd.Timedelta(f"{clock}:00")


def metrics(days, every="5min", names=("cpu",), swing=0, noise=1, hosts=("a",), seed=0):
    """Indexed by time. Each metric is about 50, and swings once a day with its peak at noon."""
    times = pd.date_range(START, at(days), freq=every, inclusive="left", name="time").repeat(len(hosts))
    daily = 50 - swing * np.cos(2 * np.pi * (times.hour + times.minute / 60).to_numpy() / 24)
    noises = np.random.default_rng(seed).normal(0, noise, (len(names), len(times)))
    rows = pd.DataFrame({name: daily + each for name, each in zip(names, noises, strict=True)}, index=times)
    return rows.assign(host=np.tile(hosts, len(times) // len(hosts)))


def spiky_fleet(days, real=0.5, hosts=40):
    """From the eighth day, each host has a spike a day. Those with a `fault` are higher on the whole, but not all."""
    rows, rng = (
        metrics(days, hosts=[f"h{number}" for number in range(hosts)]).assign(fault=False),
        np.random.default_rng(1),
    )
    count = (days - 7) * hosts
    places = (
        (np.arange(count) // hosts + 7) * 288 * hosts + rng.integers(30, 258, count) * hosts + np.arange(count) % hosts
    )
    is_fault = rng.random(count) < real
    rows.iloc[places, 0] += np.clip(rng.normal(22 + 7 * is_fault, 3), 14, None)
    rows.iloc[places, -1] = is_fault
    return rows


def troubled_fleet(days=19):
    """Exactly two weeks of history, and the later rows. They open these incidents, of which the last five stay open:

    1 to 6: `latency` is high on all hosts for three hours. 7: web-1's `cpu` stays high, and `latency` follows it.
    8: web-2 falls silent. 9: web-3's `cpu` climbs. 10: db is renamed db-2, and so falls silent. 11: web-1's `disk`.
    """
    hosts = [*(f"web-{number}" for number in range(1, 6)), "db"]
    rows = metrics(days, "15min", ("cpu", "latency", "disk"), hosts=hosts)
    rows["disk"] = 2e9 + 1e6 * rows["disk"]
    web_1, web_2, web_3, db = (rows["host"] == host for host in ("web-1", "web-2", "web-3", "db"))
    rows.loc[during(rows, at(14, "12:00"), "3h"), "latency"] += 400
    rows.loc[web_1 & (rows.index >= at(15, "09:00")), "cpu"] += 45
    rows.loc[web_1 & during(rows, at(15, "09:30"), "2h"), "latency"] += 100
    rows["cpu"] += web_3 * ((rows.index - at(16, "12:00")) / pd.Timedelta("1D")).to_numpy().clip(0, 2.5) * 16
    rows.loc[db & (rows.index >= at(17, "12:00")), "host"] = "db-2"
    rows.loc[web_1 & (rows.index >= at(18, "06:00")), "disk"] += 2e7
    rows = rows[~(web_2 & (rows.index >= at(16, "06:00")))].round(2).reset_index()
    return rows[rows["time"] < at(14)], rows[rows["time"] >= at(14)]


def during(rows, start, length):
    return (rows.index >= start) & (rows.index < start + pd.Timedelta(length))


def fitted(history, **options):
    return Detector.recommended(time="time", entity="host", **{"series": True} | options).fit(history)


def incidents(rows, days, **options):
    """Those after a history of so many days, each with its reasons as one `text`."""
    detector = fitted(rows[rows.index < at(days)], **options)
    detector.detect(rows[rows.index >= at(days)])
    found = detector.incidents()
    return found.assign(text=["; ".join(map(describe_reason, reasons)) for reasons in found["reasons"]])


def starts(rows, days, **options):
    return incidents(rows, days, **options)["start"].tolist()
