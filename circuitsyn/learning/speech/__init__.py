"""Speech corpora, and a recurrent spiking network that learns them by e-prop."""
