"""ixpeobssim's Stokes spectra."""

from .. import obssim

ALGORITHMS = {"I": "PHA1", "Q": "PHA1Q", "U": "PHA1U"}


def whole(paths):
    """xpbin's spectra, in NAME_plain_I.fits, NAME_weighted_I.fits and so on."""
    code = f"""
for stokes, algorithm in {ALGORITHMS}.items():
    for scheme in ("plain", "weighted"):
        pipeline.xpbin(
            *{list(map(str, paths))}, algorithm=algorithm, weights=scheme == "weighted",
            weightcol="W_MOM", suffix=f"{{scheme}}_{{stokes}}",
        )
"""
    obssim._run(paths[0].parent, code)


def by_phase(paths, n_phase):
    """xpphase, and then xpselect and xpbin for each bin. Gives CPU seconds, less its imports."""
    code = f"""
import time
start = time.process_time()
folded = pipeline.xpphase(
    *{list(map(str, paths))}, met0={obssim.epoch(paths)}, nu0={obssim.FREQUENCY}, suffix="folded"
)
for n in range({n_phase}):
    low, high = n / {n_phase}, (n + 1) / {n_phase}
    chosen = pipeline.xpselect(*folded, phasemin=low, phasemax=high, suffix=f"bin{{n}}")
    for algorithm in {list(ALGORITHMS.values())}:
        pipeline.xpbin(*chosen, algorithm=algorithm)
open("seconds.txt", "w").write(str(time.process_time() - start))
"""
    obssim._run(paths[0].parent, code)
    return float((paths[0].parent / "seconds.txt").read_text())
