"""NeRV (Srinivasan and others, 2021): fields of density, reflectance and visibility."""
