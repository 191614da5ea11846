"""The cells: parameters, laws, circuits and reduced models; presets and cards."""
