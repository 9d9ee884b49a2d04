"""Runs the images in the Unicorn CPU emulator, with the peripherals that they use modelled in Python.

The model takes every address and field from the chip's SVD, and none from our headers. It is strict: a register that
it does not model, a value that the SVD does not allow, or a step out of order raises MisuseError.
"""
