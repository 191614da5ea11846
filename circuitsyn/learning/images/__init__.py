"""Labelled images, a multilayer classifier, and the experiment that runs it on tiles."""
