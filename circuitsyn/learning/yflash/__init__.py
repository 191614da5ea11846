"""What the experiments of Danial et al. (2019) share: a lone cell, the two-step read, and their networks."""
