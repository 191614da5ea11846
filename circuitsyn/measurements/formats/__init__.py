"""One reader a format. A text format has `recognises(document)` and `read(document)`."""
