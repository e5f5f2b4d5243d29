"""The private members of Stingray that the package relies on. It relies on none of HENDRICS.

Any release of Stingray may rename them. A lost override would fail in silence, so a test checks
that each is still there, and that the package uses no other.
"""

from stingray import AveragedCrossspectrum, EventList

# By class, each member and what we need it for.
MEMBERS: dict[type, dict[str, str]] = {
    EventList: {
        "_set_times": "overridden, to keep native doubles and to notice others' time corrections",
        "_truncate_by_index": "overridden, so that truncate cuts the GTIs and the background too",
        "_time": "set directly, where the property would check or sort the other columns",
        "_gti": "read directly, since the property invents GTIs where there are none",
        "_mask": "cleared, since it caches which events are in the GTIs",
    },
    AveragedCrossspectrum: {
        "_calculate_errors": "called, to give our cross spectra Stingray's own errors",
    },
}


def calculate_errors(spectrum: AveragedCrossspectrum) -> None:
    """Set ``power_err``, ``unnorm_power_err`` and ``lag_err`` from the spectrum's powers."""
    spectrum._calculate_errors()
