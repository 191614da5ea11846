"""PyTorch modules: their export to ONNX, and layers that train on tiles."""
