"""Known lamps that no frame lists: a flash, RTI's `.lp` files and a calibrated rig."""
