r"""The two passes over the events that give the sums behind every Stokes amplitude.

The first pass (`mean_pass`) measures the mean polarisation against time and energy. The second
(`sum_pass`) crosses each event's deviation from it with the reference flux. `sums` runs both.

These symbols are used throughout:

- :math:`s` is an event's sign: 1 in the source region, and minus the area ratio in the background.
- :math:`w` is its weight times its sign, and :math:`a = w / \mu` for a modulation factor
  :math:`\mu`.
- :math:`y = a Q - w \bar{q}` is its weighted deviation from the mean, and likewise for U.
- :math:`z` is the reference flux, filtered in frequency and read off at the event as a complex
  number. Its unit is the reference's mean count in a time bin.

Time is divided in these ways, from the finest to the coarsest:

- A *segment* is what one Fourier transform covers.
- A *cell* is a few consecutive segments, enough for a mean q and u with Gaussian errors.
- A *block* is a Bayesian block of cells. Its mean PA may turn steadily, in *steps* of constant PA.
- A *run* is the segments that share one good time interval and one step.
- A *quarter* holds a fourth of the observation's weight. Their lags are compared.

Energy is divided into the user's *bands*, and those into *fine bins* of at most 0.5 keV.
"""
