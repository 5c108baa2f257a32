"""The improved grey wolf optimiser, and a switch criterion to go with it."""

from hybridplug_igwo.huddle import Huddle
from hybridplug_igwo.igwo import IGWO

__all__ = ["IGWO", "Huddle"]
