"""The daemon's messages, written out by hand from the gateway contract."""

from datetime import timedelta


def stamp(moment):
    return moment.strftime("%Y-%m-%dT%H:%M:%SZ")


def schedule(revision, start, tiers=((4.0, 1.5), (3.0, 2.5)), imports=(), **changes):
    """For DER `PV1` of site `north`: an hour from `start` for each pair of limit and secure limit."""
    hours = [stamp(start + timedelta(hours=hour)) for hour in range(len(tiers) + 1)]
    return {
        "format": 1,
        "site": "north",
        "der": "PV1",
        "revision": revision,
        "plan": "p1",
        "issued": stamp(start),
        "degraded": False,
        "firm_mw": 0.5,
        "intervals": [
            {"start": hours[hour], "end": hours[hour + 1], "limit_mw": limit_mw, "secure_mw": secure_mw}
            | ({"import_limit_mw": imports[hour]} if imports else {})
            for hour, (limit_mw, secure_mw) in enumerate(tiers)
        ],
    } | changes
