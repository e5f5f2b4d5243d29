"""A small ray tracer for a Keplerian ring around a Schwarzschild hole, with G = M = c = 1.

In isotropic coordinates the hole is a lens of index n = (1 + 1/2ρ)³ / (1 - 1/2ρ). A ray bends
towards the gradient of ln n, and parallel transport turns its polarisation only as much as keeps it
across the ray. Rays are followed back from the sky until they first meet the ring's plane, z = 0.
"""

import numpy as np

FAR = 3000.0


def dot(a, b):
    return np.sum(a * b, axis=0)


def unit(a):
    return a / np.sqrt(dot(a, a))


def slopes(state):
    place, heading, north = state
    rho = np.sqrt(dot(place, place))
    gradient = -(3 / (2 * rho + 1) + 1 / (2 * rho - 1)) * place / rho**2
    bend = gradient - dot(gradient, heading) * heading
    return np.array([heading, bend, -dot(north, bend) * heading])


def trace_to_plane(state):
    """Runge-Kutta steps, the last of which are aimed at the plane. Rays that miss it become NaN."""
    landed = np.full_like(state, np.nan)
    flying = np.arange(state.shape[-1])
    for _ in range(200):
        height, climb = state[0, 2], state[1, 2]
        rho = np.sqrt(dot(state[0], state[0]))
        arrived = np.abs(height) < 1e-6
        landed[..., flying[arrived]] = state[..., arrived]
        step = np.minimum(0.25 * rho, np.where(climb < 0, -height / climb, np.inf))
        keep = ~arrived & (rho > 1.5) & (rho < 2 * FAR)
        state, step, flying = state[..., keep], step[keep], flying[keep]
        if not flying.size:
            break
        k1 = slopes(state)
        k2 = slopes(state + step / 2 * k1)
        k3 = slopes(state + step / 2 * k2)
        k4 = slopes(state + step * k3)
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
    return landed


def boost(time, space, velocity):
    """A four-vector in the frame that moves at a velocity."""
    gamma = 1 / np.sqrt(1 - dot(velocity, velocity))
    along = dot(velocity, space)
    return gamma * (time - along), space + (
        gamma**2 / (gamma + 1) * along - gamma * time
    ) * velocity


def ring(local, inclination, inner, outer, emissivity, photon_index, n_angles=48, n_impacts=120):
    """The flux and q + iu of a ring. ``local`` gives the gas's intensity, q and u at a cosine."""
    sin_i, cos_i = np.sin(inclination), np.cos(inclination)
    observer = np.array([sin_i, 0, cos_i])[:, None]
    north = np.array([-cos_i, 0, sin_i])[:, None]
    east = np.cross(observer, north, axis=0)  # anticlockwise from north, as the observer sees it

    # A polar grid on the sky, whose angles crowd towards the long axis of the ring's image.
    even = 2 * np.pi * (np.arange(n_angles) + 0.5) / n_angles
    squash = np.sqrt(cos_i)
    angle = np.arctan2(np.sin(even), squash * np.cos(even))
    width = squash / (np.sin(even) ** 2 + (squash * np.cos(even)) ** 2) * 2 * np.pi / n_angles
    impact = np.geomspace(0.8 * inner * cos_i, 1.2 * outer + 3, n_impacts)
    b, angle = (one.ravel() for one in np.meshgrid(impact, angle, indexing="ij"))
    start = FAR * observer + b * (np.cos(angle) * north + np.sin(angle) * east)
    place, heading, carried = trace_to_plane(np.array(np.broadcast_arrays(start, -observer, north)))

    rho = np.sqrt(dot(place, place))
    r = np.where(rho > 2.2, rho * (1 + 1 / (2 * rho)) ** 2, np.nan)  # no orbit lies further in
    axis = np.array([0.0, 0, 1])[:, None]
    velocity = np.cross(axis, unit(place), axis=0) / np.sqrt(r - 2)
    energy, momentum = boost(1, -unit(heading), velocity)
    ray = momentum / energy
    time_part, space_part = boost(0, carried, velocity)
    sky_north = unit(space_part - time_part * ray)  # in the gauge that has no time part
    meridian = axis - ray[2] * ray
    turn = np.arctan2(dot(meridian, np.cross(ray, sky_north, axis=0)), dot(meridian, sky_north))
    intensity, q, u = local(ray[2])
    shift = np.sqrt(1 - 2 / r) / energy
    brightness = shift ** (photon_index + 2) * r**-emissivity * intensity * b**2
    both = np.array([brightness, brightness * (q + 1j * u) * np.exp(2j * turn)])

    # The trapezium rule in ln b, over the part of each step that lies on the ring.
    both = both.reshape(2, n_impacts, n_angles)
    log_r = np.log(r).reshape(n_impacts, n_angles)
    low, high = (
        np.clip((np.log(edge) - log_r[:-1]) / np.diff(log_r, axis=0), 0, 1)
        for edge in (inner, outer)
    )
    middle = both[:, :-1] + np.diff(both, axis=1) * (low + high) / 2
    flux, polarized = np.nansum(middle * (high - low) * width, axis=(1, 2))
    return flux.real * np.log(impact[1] / impact[0]), polarized / flux.real
