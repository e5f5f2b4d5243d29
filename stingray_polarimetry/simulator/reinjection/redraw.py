"""Give real events new angles from a model."""

import copy
import inspect
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ... import stokes
from ...angles.bands import is_level2
from ...caveats import warn
from ...events import record
from ...events.background import background_of
from ...events.columns import Columns, is_sorted, stokes_of_angles
from ...events.eventlist import PolarimetricEventList
from ...events.observation import Observation
from ...events.polarization import overall_mean
from ...exceptions import InvalidArgumentError
from ...support import checks
from ...support.parallel import for_each_chunk
from ..sampler import sample_phi

Model = Callable[..., tuple[ArrayLike, ArrayLike]]  # of times, and of energies or None
NO_SPURIOUS_TERM = "Level 2 events carry no spurious term"


def reinject(
    events: PolarimetricEventList,
    model: Model,
    *,
    spurious: bool = True,
    variable_mu: bool = True,
    mu: float | None = None,
    rng: checks.Seed = None,
) -> PolarimetricEventList:
    """Draw a new angle for every event, keeping its time, energy and detector.

    A background's events follow the model too, in both regions, so that what is left after
    subtracting them has just the model's polarisation.

    Parameters
    ----------
    events : PolarimetricEventList
        The events, which are not changed.
    model : callable
        ``model(time, energy)``, given arrays in seconds and keV, returns PD as fractions and PA
        in radians: arrays or single numbers. A `PulseModel` is one.
    spurious : bool
        Add each event's spurious term, which Level 1.5 events carry. False sets it to zero, so
        that nothing is corrected either.
    variable_mu : bool
        Use each event's modulation factor. False gives them all the same.
    mu : float, optional
        That constant factor. By default the events' effective one; see `PulseProfile`.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    PolarimetricEventList
        A new list, whose ``mu``, ``q_sp`` and ``u_sp`` are those that it was drawn with.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_polarimetry as sp
    >>> events = sp.simulate_observation(sp.VariableSource(sp.Pulsation(1.0)), 5000, 100, rng=1)
    >>> injected = sp.reinject(events, lambda time, energy: (0.5, np.radians(30)), rng=2)
    >>> print(f"{injected.polarization().pd:.1f}")
    0.5
    """
    observation = Observation.of(events)
    c = observation.columns
    if mu is not None and variable_mu:
        raise InvalidArgumentError("mu is the constant modulation factor; set variable_mu=False")
    if spurious and is_level2(c):
        warn(
            "no_spurious_term",
            f"{NO_SPURIOUS_TERM}, so none is injected; spurious=False silences this",
        )
    factor = event_mu(c) if variable_mu else constant_mu(observation, mu)
    q, u = model_stokes(model, c)
    q *= factor
    u *= factor
    changed = {}
    if not variable_mu:
        changed["mu"] = np.full(q.size, factor)
    q_sp = u_sp = np.empty(0)
    if c.q_sp.size and spurious:  # equation 12 of Ewing et al. (2025)
        q_sp = c.q_sp
        u_sp = c.u_sp
        q += q_sp
        u += u_sp
    elif c.q_sp.size:
        changed["q_sp"] = np.zeros(q.size)
        changed["u_sp"] = np.zeros(q.size)
    changed["phi"] = sample_phi(q, u, rng)
    changed["q"], changed["u"] = stokes_of_angles(changed["phi"], q_sp, u_sp)
    new = copy.deepcopy(events) if is_sorted(events.time) else events.sort()
    background = background_of(new)
    for name, values in changed.items():
        if background is None:
            setattr(new, name, values)
        else:
            setattr(new, name, values[c.sign > 0])
            setattr(background, name, values[c.sign < 0])
    record.note(new, "selection", "angles re-injected from a model")
    return new


def event_mu(c: Columns) -> stokes.Reals:
    """Each event's modulation factor, or 1 if they have none."""
    return c.mu if c.mu.size else 1.0


def constant_mu(observation: Observation, mu: float | None) -> float:
    """The user's constant modulation factor, or the events' effective one."""
    if mu is not None:
        return checks.number("mu", mu, low=1e-3, high=1)
    return overall_mean(observation, True).effective_mu


def _takes_time_and_energy(model: Model) -> bool:
    try:
        inspect.signature(model).bind("time", "energy")
    except TypeError:
        return False
    except ValueError:  # a compiled function may not tell its arguments
        pass
    return True


def model_stokes(model: Model, c: Columns) -> np.ndarray:
    """The model's q and u at every event. It is called once, on arrays that it cannot change."""
    if not _takes_time_and_energy(model):
        raise InvalidArgumentError("model must be a function of (time, energy) giving (PD, PA)")
    time = c.time.view()
    energy = c.energy.view()
    time.flags.writeable = energy.flags.writeable = False
    answer = model(time, energy if energy.size else None)
    try:
        pd, pa = answer
        pd = np.broadcast_to(checks.array("the model's PD", pd), time.shape)
        pa = np.broadcast_to(checks.array("the model's PA", pa, "rad"), time.shape)
    except (TypeError, ValueError) as error:
        raise InvalidArgumentError(
            f"model must return (PD, PA), each one number or {time.size:,} of them"
        ) from error
    if not (np.abs(pd) <= 1 + 1e-12).all() or not np.isfinite(pa).all():
        raise InvalidArgumentError("the model gave NaN, or a PD above 1; PD must be a fraction")
    found = np.empty((2, time.size))

    def work(part: slice) -> None:
        found[:, part] = stokes.to_stokes(pd[part], pa[part])

    for_each_chunk(work, time.size)
    return found
