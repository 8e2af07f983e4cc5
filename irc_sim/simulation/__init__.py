"""Packs a model into arrays, samples it, schedules blocks of paths, and summarises the tail."""
