"""Trainers, their tuned settings, the VecEnv adapter and saving. Only this layer imports torch."""
