import numpy as np
import pytest

import stingray_polarimetry as sp

from . import ray_tracer


def slab(m):
    """The intensity, q and u."""
    return np.ones_like(m), 0.1 * (1 - m**2), 0 * m


def atmosphere(m):
    return 1 + 2.06 * m, -0.1171 * (1 - m) / (1 + 3.582 * m), 0 * m


def twisted(m):
    return 2 - m, 0.1 * (1 - m**2), 0.1 * m * (1 - m**2)


def seen(local, degrees, inner, outer, **options):
    emitter = sp.Emitter(lambda m: (m * local(m)[0], *local(m)[1:]))
    flux, q, u = emitter.orbiting(inner, outer, **options)(np.cos(np.radians(degrees)))
    return flux / flux[0], q + 1j * u


@pytest.mark.parametrize(
    ("local", "inner", "outer", "emissivity", "photon_index"),
    [(slab, 6, 20, 3, 2), (atmosphere, 10, 100, 2, 1.7), (twisted, 4, 10, 4, 3)],
)
def test_the_ring_agrees_with_a_ray_tracer(local, inner, outer, emissivity, photon_index):
    degrees = [10, 30.5, 50, 70, 80, 85, 88]
    flux, p = seen(local, degrees, inner, outer, emissivity=emissivity, photon_index=photon_index)
    traced_flux, traced_p = np.transpose(
        [
            ray_tracer.ring(local, i, inner, outer, emissivity, photon_index, 64, 400)
            for i in np.radians(degrees)
        ]
    )
    assert flux == pytest.approx(traced_flux.real / traced_flux[0].real, rel=0.005)
    assert np.abs(p) == pytest.approx(np.abs(traced_p), rel=0.005)
    assert np.degrees(np.angle(p / traced_p)) / 2 == pytest.approx(0, abs=0.1)


def test_the_ring_agrees_with_the_table_of_another_ray_tracer():
    flux, p = seen(slab, [20, 40, 60, 80], 6, 20)
    assert flux == pytest.approx([1, 1.031, 0.956, 0.578], rel=0.02)
    assert 100 * np.abs(p) == pytest.approx([0.431, 1.97, 4.88, 7.8], rel=0.02)
    assert np.degrees(np.angle(p)) / 2 == pytest.approx([-14.6, -10.3, -5.7, -0.7], abs=0.3)


def test_a_distant_ring_is_its_local_emitter():
    local = sp.Emitter.atmosphere()
    cosines = np.linspace(0.1, 1, 10)
    found = np.array(local.orbiting(1e4, 1e4)(cosines))
    assert found == pytest.approx(np.array(local(cosines)), rel=0.003, abs=1e-5)


@pytest.mark.parametrize(("radii", "cause"), [((2, 20), "inner"), ((20, 6), "outer")])
def test_impossible_radii_are_refused(radii, cause):
    with pytest.raises(sp.InvalidArgumentError, match=cause):
        sp.Emitter.atmosphere().orbiting(*radii)
