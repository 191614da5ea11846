"""The experiments of Danial et al. (2019), and what they share: a lone cell, reads and networks."""
