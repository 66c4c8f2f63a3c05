"""BER sweeps, bounds and plots. Nothing here needs GNU Radio."""
