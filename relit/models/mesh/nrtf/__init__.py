"""Neural Radiance Transfer Fields (Lyu and others, 2022): one network for all transfer."""
