"""The CIFAR-10 ResNet-14 of He et al. (2016), with the weights that CrossSim ships, and its images."""

import os
from pathlib import Path

import numpy as np
import torch
from torch import nn

DATA = Path(os.environ.get("CIRCUITSYN_DATA", Path(__file__).parents[2] / "shared" / "data"))
MEAN, DEVIATION = np.array([0.485, 0.456, 0.406]), np.array([0.229, 0.224, 0.225])


class Block(nn.Module):
    def __init__(self, inputs, outputs):
        super().__init__()
        stride = outputs // inputs
        self.conv1, self.bn1 = nn.Conv2d(inputs, outputs, 3, stride, 1, bias=False), nn.BatchNorm2d(outputs)
        self.conv2, self.bn2 = nn.Conv2d(outputs, outputs, 3, 1, 1, bias=False), nn.BatchNorm2d(outputs)
        self.downsample = nn.Identity()
        if stride > 1:
            self.downsample = nn.Sequential(
                nn.Conv2d(inputs, outputs, 1, 2, bias=False), nn.BatchNorm2d(outputs)
            )

    def forward(self, x):
        return (self.bn2(self.conv2(self.bn1(self.conv1(x)).relu())) + self.downsample(x)).relu()


class ResNet14(nn.Module):
    def __init__(self):
        super().__init__()
        self.conv1, self.bn1 = nn.Conv2d(3, 16, 3, 1, 1, bias=False), nn.BatchNorm2d(16, eps=1e-3)
        self.res1, self.res2, self.res3 = (
            nn.Sequential(Block(a, b), Block(b, b)) for a, b in ((16, 16), (16, 32), (32, 64))
        )
        self.classifier = nn.Sequential(nn.AdaptiveAvgPool2d(1), nn.Flatten(), nn.Linear(64, 10))

    def forward(self, x):
        return self.classifier(self.res3(self.res2(self.res1(self.bn1(self.conv1(x)).relu()))))


def trained(data=DATA):
    network = ResNet14()
    network.load_state_dict(torch.load(data / "networks/resnet14_cifar10.pth", "cpu", weights_only=True))
    return network.eval()


def images(part, data=DATA):
    """The first 1,000 images of "train" or "test", as the network takes them, and their labels."""
    with np.load(data / f"cifar10/{part}_first1000.npz") as stored:
        x = ((stored["x"] / 255 - MEAN) / DEVIATION).transpose(0, 3, 1, 2)
        return np.ascontiguousarray(x, np.float32), stored["y"]
