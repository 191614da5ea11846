"""ONNX graphs: reading them, finding their layers, putting tiles in their place, and running them."""
