"""Released paths of plots and pages. Each module here only forwards."""
