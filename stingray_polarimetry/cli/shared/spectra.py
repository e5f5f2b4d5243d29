"""The ``--spectra`` of HENpolbins and HENpolfold."""

from argparse import Namespace
from pathlib import Path

from ...binned.polarization import BinnedPolarization
from ...events.eventlist import PolarimetricEventList
from ...exceptions import InvalidArgumentError
from ...pulse.profile import PulseProfile
from ...spectra.files import checked_basename
from ...spectra.write import write_spectra
from ...support.files import existing_file
from .options import flag_of


def check_options(options: Namespace, path: Path) -> None:
    """Refuse what could not be written, before any long work."""
    for name in ("arf", "mrf"):
        for file in getattr(options, name) or []:
            if options.spectra is None:
                raise InvalidArgumentError(f"{flag_of(name)} needs --spectra")
            existing_file(flag_of(name), file)
    if options.spectra is None:
        return
    if getattr(options, "by", None) == "energy":
        raise InvalidArgumentError("--spectra cannot go with --by energy; for the whole, use -n 1")
    if options.spectra and Path(options.spectra).expanduser().is_dir():
        raise InvalidArgumentError(
            f"--spectra takes a name, but {options.spectra} is a folder; put it last"
        )
    if options.spectra and getattr(options, "joint", False):
        raise InvalidArgumentError("with --joint, --spectra takes no name; each fold gives its own")
    checked_basename(_basename(options, path))


def _basename(options: Namespace, path: Path) -> Path:
    return Path(options.spectra).expanduser() if options.spectra else path.with_suffix("")


def save(
    options: Namespace,
    path: Path,
    events: PolarimetricEventList,
    bins: BinnedPolarization | PulseProfile,
) -> None:
    """Write the spectra of the bins that are saved at ``path``, if they were asked for."""
    if options.spectra is None:
        return
    basename = _basename(options, path)
    written = write_spectra(
        events, basename, bins=bins, arf=options.arf, mrf=options.mrf, rmf=options.rmf
    )
    n_spectra = sum(file.suffix == ".pha" for file in written)
    print(f"Wrote {n_spectra} spectra as {basename}_*.pha, and {basename}_*.xcm for XSPEC")
