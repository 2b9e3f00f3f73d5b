"""ReNeRF (Xu and others, 2023): a relightable volume with near lights."""
