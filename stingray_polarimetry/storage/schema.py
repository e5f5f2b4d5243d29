"""What each kind of file holds in its ``state``, whatever the classes call it.

Beside its state, a result's record has its settings, its provenance and its caveats.

An entry with no leading underscore is the public attribute of that name. A change here is a change
of format: raise the version and add a step, both in `migrations`.
"""

from collections.abc import Mapping

Layout = Mapping[str, "Layout | None"]
_EACH = "*"  # every item of a list


def _entries(names: str, **nested: Layout) -> Layout:
    return dict.fromkeys(names.split()) | nested


_LEVEL15_FILE = _entries(
    "outfile detector map n_events n_good n_unmatched n_off_map n_over_tolerance "
    "roll roll_scatter whole_roll early_roll"
)
_SAMPLE = _entries("keys span")
_PAIR = _entries(
    "value noise covariance chi2 scale_err",
    budget=_entries("photons flux_shifts mean_shifts correlation"),
)
_FOURIER_AMPLITUDES = _entries(
    "chi2 limit_inflation nonlinear",
    stokes=_PAIR,
    polar=_PAIR,
    mean=_entries("q u error pd detected"),
    flux=_entries(
        "freq effective_freq freq_err rms rms_err snr threshold power_err reference_rms lag "
        "subject count_share lag_err",
        cospectra=_entries("freq width power"),
    ),
)
_AMPLITUDES = _entries("mean_test m n_events", _amplitudes=_FOURIER_AMPLITUDES)
# A fit's input has the first two, or the last two.
_FITTED_SET = _entries(
    "",
    points={
        _EACH: _entries(
            "kind value q_err u_err flux nodes shares knots passed group pd_orders shared_err"
        )
    },
    view=_entries("x value error expected curve"),
    amplitudes=_entries(
        "names freq_edges dt segment_size dead rows with_flux", amplitudes=_FOURIER_AMPLITUDES
    ),
    model_view=_entries("expected waveforms cycles"),
)

STATE: dict[str, Layout] = {
    "AgreementTest": _entries("chi2 dof p_value sigma input_chi2 input_dof"),
    "AmplitudeLimits": _entries("pd_rms pa_rms q_rms u_rms confidence"),
    "BinnedPolarization": _entries(
        "edges center exposure rate rate_err q q_err u u_err pd pd_err pa pa_err mdp99 p_value "
        "sigma pd_limit _null_err _search_log_p _gti _pieces _event_mean",
        _sample=_SAMPLE,
    ),
    "ComponentPolarization": {**_AMPLITUDES, **_entries("dt segment_size components")},
    "ConstancyTest": _entries("chi2 dof p_value sigma phase q_pull u_pull"),
    "ExposurePlan": _entries("chi2_rate"),
    "FluxComponents": _entries(
        "names freq freq_err width width_err rms rms_err track_time track_freq biphase biphase_err "
        "chi2 dof m n_events dt segment_size _place _drift _evenness",
        _lorentzians=_entries("center order power width steady constant_quality"),
        _noise=_entries("precision excess brightness load loss"),
        _references={_EACH: _entries("name covered counts noise transfer transfer_err excess")},
        _view=_entries("mean weight parts time_edges freq_edges dynamic"),
    ),
    "Level15Report": _entries("", _rows={_EACH: _LEVEL15_FILE}),
    "ModelComparison": _entries("delta_chi2 simulated"),
    "PhiBandLightcurves": _entries("phi dt gti mjdref"),
    "PhiCurves": _entries("phi mu mu_err scale chi2 dof _mean _amplitude _flux"),
    "PhiSpectrum": _entries(
        "phi cross rms rms_err phase_lag phase_lag_err flux_rms flux_snr m n_events n_freq dt "
        "segment_size _whole _event_errors _ingram_errors _mean_mu _z_scale _z_spread"
    ),
    "PolarimetricAveragedCrossspectrum": _entries(
        "dt n df m k norm segment_size nphots1 nphots2 gti mjdref"
    ),
    "PolarimetricEventList": _entries(
        "gti mjdref dt notes mission instr header ephem timeref timesys"
    ),
    "PolarimetricLagSpectrum": {**_AMPLITUDES, **_entries("dt segment_size _as_observed")},
    "Polarization": _entries(
        "q u q_err u_err pd pd_err pa pa_err p_value sigma mdp99 n_events phi counts counts_err"
    ),
    "PolarizationChecks": _entries(
        "", _checks={_EACH: _entries("name advice log_p words size tolerance unit")}
    ),
    "PolarizationFit": _entries(
        "values errors intervals chi2 dof modes",
        _parameters={_EACH: _entries("name unit low high scale cyclic contrast sharp")},
        _profiles={_EACH: _entries("name at delta")},
        _sets={_EACH: _FITTED_SET},
    ),
    "PulseModel": _entries("kind order chi2 dof _terms"),
    "PulseProfile": _entries(
        "phase exposure rate rate_err q q_err u u_err pd pd_err pa pa_err mdp99 effective_mu "
        "_noise _null_err _scale_err _noise_share _frequency _mjdref",
        _sample=_SAMPLE,
    ),
    "PulseTrack": _entries(
        "time offset offset_err followed n_harmonics z_squared z_squared_before "
        "_tracked _start _slip _curve",
        _arrivals=_entries("time cycles weight segment mjdref"),
        _phaseogram=_entries("edges before after"),
    ),
    "PulseSearch": _entries(
        "frequency frequency_err z_squared n_harmonics sigma smeared",
        _spin=_entries("epoch f0 f1 mjdref"),
        _candidates={_EACH: _entries("frequency kind log_p rms segment_size")},
        _view=_entries("freq highest continuum"),
    ),
    "QPOWaveform": _entries("phase flux flux_err pd pd_err pa pa_err sigma"),
    "ReinjectionScenario": _entries(
        "name phi rms rms_std expected_rms phase_lag phase_lag_std expected_phase_lag "
        "expected_cross"
    ),
    "ReinjectionStudy": _entries("mu _scenarios"),
    "ShuffleTest": _entries("statistic shuffled"),
    "SineTest": _entries(
        "chi2_null dof_null chi2_sine dof_sine f_statistic p_value sigma phi "
        "_terms _rms_scale _phase_offset"
    ),
    "StackedAmplitudes": {**_AMPLITUDES, **_entries("n_stacked _apart")},
    "StokesPowerspectrum": _entries(
        "freq variance variance_err mean_test m n_events dt segment_size _noise _null_err"
    ),
}


def check(state: object, layout: Layout | None) -> None:
    """Raise a KeyError unless ``state`` has just the entries of ``layout``, or is None."""
    if layout is None or state is None:
        return
    if _EACH in layout and isinstance(state, list):
        for item in state:
            check(item, layout[_EACH])
        return
    if not isinstance(state, Mapping) or state.keys() != layout.keys():
        found = state.keys() if isinstance(state, Mapping) else set()
        raise KeyError(f"entries differ from the schema: {sorted(found ^ layout.keys())}")
    for key, inner in layout.items():
        check(state[key], inner)
