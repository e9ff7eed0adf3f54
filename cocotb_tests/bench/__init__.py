"""Driving and checking a DUT clock by clock, in any simulator. It needs no model."""
