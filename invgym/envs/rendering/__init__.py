"""Showing an environment's recent periods, as text or as a picture."""

from invgym.envs.rendering.viewer import Viewer

__all__ = ["Viewer"]
