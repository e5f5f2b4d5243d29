"""A new option does not take over an abbreviation that scripts may already use."""

from stingray_polarimetry.cli.shared.options import Parser


def test_an_abbreviation_keeps_its_older_meaning():
    parser = Parser("HENpolqpo", "")
    parser.add_events()
    parser.add_model("precession")
    words = parser.with_old_abbreviations(["obs", "--mod=mu.fits", "--mode", "precession"])
    options = parser.parse_intermixed_args(words)
    assert "mu.fits" in options.modfactor and options.model == "precession"
