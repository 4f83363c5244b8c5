"""All that is known of an image's noise. `record.find_noise` is the way in.

- `models`, `sigma_maps` and `given` hold what a caller can say of the noise.
- `sampling` takes bounded samples of the images.
- `estimate` finds a model in those samples, with `estimators` for the simple kinds of noise and `fitted` for the rest.
- `stacks` compares the planes of a video or a volume.
- `record` turns a model or a sigma into the one record that the planner reads.
"""
