"""Denoise many files, unattended.

`discovery` lists the inputs, `outputs` names what is written, and `series` finds the files that make one stack.
A runner (`local_runner`, `series_runner` or `cluster_runner`) then takes each file through the steps of `work`, and
`publishing` gives each output its name. What became of a file is its `tasks.Outcome`.
"""
