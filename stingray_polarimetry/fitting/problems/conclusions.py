"""What a fit of a physical model shows, in a sentence."""

from collections.abc import Callable, Mapping
from typing import NamedTuple, cast

import numpy as np
from scipy import stats

from ... import significance
from ...models.physical.echo import EchoModel
from ...models.physical.precession import EmitterPrecession, PrecessionModel
from ..datasets.amplitudes import AmplitudeDataset
from ..optimizer import Objective
from ..profiles import Profile
from ..verdicts import POOR_FIT
from .amplitudes import AmplitudeProblem

CONFIDENCE = 0.99
_TILT_DETECTED = 9.0  # Δχ² at no tilt: 3 sigma
_SWING_DETECTED = 11.83  # the same for two degrees of freedom


class Outcome(NamedTuple):
    """What is needed of a fit."""

    best: np.ndarray
    chi2: float
    p_value: float
    profiles: Mapping[str, Profile]
    constrained: Mapping[str, bool]
    interval: Callable[[str, float], tuple[float, float]]


def verdict(problem: AmplitudeProblem, outcome: Outcome) -> str:
    """Empty for a model that has no physical claim to make."""
    if isinstance(problem.model, PrecessionModel):
        return f"{_of_precession(problem, outcome)}; {problem.model.note}"
    if isinstance(problem.model, EchoModel):
        return _of_echo(problem, outcome)
    return ""


def _degrees(angle: float) -> str:
    return f"{np.degrees(angle):.{1 if angle > np.radians(1) else 2}f}"


def _of_precession(problem: AmplitudeProblem, outcome: Outcome) -> str:
    has_emitter = isinstance(problem.model, EmitterPrecession)
    if outcome.p_value < POOR_FIT:
        held = " with these fixed values and priors" if problem.held else ""
        return f"precession{held} is refuted (p = {outcome.p_value:.1g})"
    if "tilt" not in outcome.profiles:
        return "precession is allowed" + (" at the fixed tilt" if "tilt" in problem.fixed else "")
    chosen = problem.chosen(outcome.best)
    low, high = outcome.interval("tilt", CONFIDENCE)
    level = f"at {100 * CONFIDENCE:.0f}% confidence"
    if has_emitter:  # whose tilt the flux alone would give, with no sign of precession
        is_detected = chosen.signal - outcome.chi2 >= _SWING_DETECTED
    else:
        is_detected = outcome.profiles["tilt"].delta[0] >= _TILT_DETECTED
    is_limited = outcome.constrained["tilt"] and high < 0.98 * outcome.profiles["tilt"].at[-1]
    if not is_detected:
        if not is_limited and has_emitter and low > 0:
            least = f"{_degrees(low)} deg, which the flux needs, {level}"
            return f"precession is not detected, and the data allow any tilt over {least}"
        if not is_limited:
            return "precession is not detected, and the data allow any tilt"
        limit = f"a tilt of {_degrees(high)} deg {level}"
        return f"precession is not detected, and is allowed up to {limit}"
    text = "precession is detected"
    if is_limited and (has_emitter or "inclination" in problem.held):
        text += f", with a tilt of {_degrees(low)} to {_degrees(high)} deg {level}"
    elif is_limited and "inclination" in outcome.profiles:
        least = _degrees(_least_tilt_edge_on(problem, outcome, high))
        text += f", with tilt / sin(inclination) of {least} to {_degrees(high)} deg {level}"
    sign = cast(PrecessionModel, cast(AmplitudeDataset, chosen.members()[0].dataset).model).sign
    if has_emitter and sign:
        text += f", best with the inclination {'under' if sign > 0 else 'over'} 90 deg"
    return text


def _least_tilt_edge_on(problem: AmplitudeProblem, outcome: Outcome, high: float) -> float:
    """The low end of the tilt's interval at an inclination of 90°. ``high`` is its other end."""
    dataset = problem.objective(problem.usual).dataset
    edge_on = Objective(dataset, problem.fixed | {"inclination": np.pi / 2})
    tilts = np.linspace(0, high, 41)
    _, statistic = edge_on.profile([dataset.names.index("tilt")], tilts[:, None], 2)
    profile = Profile(tilts, statistic - statistic.min())
    return profile.interval(stats.chi2.ppf(CONFIDENCE, 1))[0]


def trading(problem: AmplitudeProblem, outcome: Outcome) -> list[str]:
    """The parameters of a detected echo of which only a combination is measured."""
    if not isinstance(problem.model, EchoModel):
        return []
    if outcome.p_value < POOR_FIT or _echo_sigma(problem, outcome) < 3:
        return []
    return [name for name in outcome.profiles if not outcome.constrained[name]]


def _echo_sigma(problem: AmplitudeProblem, outcome: Outcome) -> float:
    """Against steady polarisation, counting four parameters and about 30 trial delays."""
    gain = max(problem.chosen(outcome.best).signal - outcome.chi2, 0)
    log_p = significance.chi2_log_p(gain, 2 + 2 * problem.n_sets) + np.log(30)
    return float(significance.sigma(min(log_p, 0)))


def _of_echo(problem: AmplitudeProblem, outcome: Outcome) -> str:
    if outcome.p_value < POOR_FIT:
        return f"an echo of this shape is refuted (p = {outcome.p_value:.1g})"
    if _echo_sigma(problem, outcome) < 3:
        return "no echo is detected"
    names = trading(problem, outcome)
    if not names:
        return "an echo is detected"
    text = f"an echo is detected, but {', '.join(names)} are free to trade"
    if len(names) == 1:
        text = f"an echo is detected, but {names[0]} is not measured"
    if "delay" not in names:
        return text
    if cast(EchoModel, problem.model).shape == "tail" and "fraction" not in problem.held:
        return (
            f"{text}: a tail gives only (1 - fraction) times the delay, and fraction times the "
            "change of polarisation; fix the fraction, or give it a prior"
        )
    return (
        f"{text}: these frequencies do not resolve the delay, and so give only its product with "
        "the change of polarised flux"
    )
