"""The built-in samplers, global phases, switch criteria, refiners and presets."""
