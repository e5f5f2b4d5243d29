"""What each of the page's figures shows, and what to look for in it."""

from typing import NamedTuple


class Caption(NamedTuple):
    """It also names its figure, so that an answer can link to it."""

    title: str
    look_for: str


FIELD = Caption(
    "The image and the light curve",
    "The solid outline should be centred on your source and hold no other. Dashed outlines, if "
    "there are any, mark the background region, which should hold no source. In the light curve, "
    "look for flares, dips and eclipses. Regular gaps are where the Earth hid the source.",
)
MEAN = Caption(
    "The mean polarisation",
    "PD is the distance from the origin, and PA is the direction. The contours are confidence "
    "regions. If the 99% contour closes without reaching the origin, the source is polarised. If "
    "it reaches the origin, PA is not measured and PD has only an upper limit.",
)
ENERGY = Caption(
    "Count rate, PD and PA against energy",
    "Look for PD or PA rising or falling with energy by more than the error bars. An arrow is an "
    "upper limit on PD, and such a bin has no PA.",
)
TIME_BINS = Caption(
    "Count rate, PD and PA against time",
    "Look for a trend or a step in PD or PA. For a steady source, about two error bars in three "
    "cross the mean. The bins have equal statistical weight, so they are longer where the source "
    "is faint. An arrow is an upper limit on PD, and such a bin has no PA.",
)
BLOCKS = Caption(
    "The blocks of time that the data chose",
    "Each edge between blocks marks a change of the polarisation, so a single block means that "
    "none was found. The edges lie where the difference is largest, which makes a marginal step "
    "look larger than it is. A smooth change shows as several steps.",
)
ROTATION = Caption(
    "The best steady rotation",
    "In a steady rotation, PA follows a sloping straight line while PD stays level. Look for runs "
    "of points on one side of the model, which mean that more is happening. PA repeats every 180 "
    "degrees, so a jump of that size is no change.",
)
WALK = Caption(
    "The most likely path of a random walk",
    "The curve is the path that the polarisation most probably took, if it wanders at random. It "
    "is drawn to follow the points, so a good match does not show that the change is random. Look "
    "at how far it strays, and how quickly.",
)
PULSE_SEARCH = Caption(
    "The search for a pulse",
    "A pulse is a narrow spike far above its surroundings, often with harmonics at multiples of "
    "its frequency. Markers say what each significant peak was taken for. The solid line is the "
    "highest power among many frequencies, so it lies above the dashed mean even for pure noise.",
)
TRACK = Caption(
    "The pulse against time, before and after its phase is followed",
    "In the middle panel the pulse should be a level bright stripe. Where the stripe fades, the "
    "pulse is not seen and its phase is a guess. The bottom panel is the correction to the phase: "
    "a smooth arc is usually the pulsar's orbit.",
)
FOLD = Caption(
    "Count rate, PD and PA over the pulse's cycle",
    "Look for PD or PA changing with phase by more than the error bars. The cycle is drawn twice. "
    "An arrow is an upper limit on PD, and such a bin has no PA, so that panel can be empty.",
)
GEOMETRY = Caption(
    "The fit of the rotating vector model",
    "The model's PA should pass through the points. The size of the swing ties the obliquity to "
    "the inclination, and only its exact shape tells them apart, so both are often uncertain. The "
    "model does not predict PD.",
)
COSPECTRUM = Caption(
    "The flux's power against frequency",
    "This is the cospectrum between detectors, so it scatters about zero where the flux is steady. "
    "A narrow peak is a pulse, a broad one is a QPO, and a wide plateau is broad-band noise. "
    "Shading marks the peaks that were found. The black points average the grey, unbinned ones.",
)
LAGS = Caption(
    "The variation that follows the flux, against frequency",
    "The top panel shows how much the flux varies in each band. Below it, a filled point is a "
    "detected variation of the polarisation, and an arrow is an upper limit. Only a detection has "
    "a lag, which is positive if the polarisation comes after the flux.",
)
FLUX_FIT = Caption(
    "The fit of the flux, and the QPO's frequency against time",
    "The components should add up to the points, and leave residuals that scatter about zero. In "
    "the bottom panel the line should follow the dark ridge, which is the QPO. If it does not, the "
    "QPO's polarisation is being measured at the wrong frequency.",
)
COMPONENTS = Caption(
    "The variation that follows each component of the flux",
    "A filled point is a detected variation, and an arrow is an upper limit. Compare the QPO with "
    "the noise. A PA that varies with the QPO alone is what a precessing emitter would give, "
    "though it does not prove one.",
)
WAVEFORM = Caption(
    "The average cycle of the QPO",
    "Look at where PD and PA peak, compared with the flux. The shading is the uncertainty, at 1 "
    "and 2 sigma. Noise alone also makes smooth waves here, so believe only a change that the "
    "figure before this one detects. The cycle is drawn twice.",
)
POWER = Caption(
    "All fast variation of the polarisation, against frequency",
    "A filled point is a detected variation, whether or not the flux varies with it. An arrow is "
    "an upper limit, and one above 100% says nothing. This test is far less sensitive than those "
    "that use the flux, so it can miss a change that they find.",
)
CHECKS = Caption(
    "The checks for false signals",
    "Every bar should end to the left of the dotted line. A check fails if its bar crosses that "
    "line and the fault is also large enough to matter.",
)
