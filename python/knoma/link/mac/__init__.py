"""Medium access on the uplink: the beacon, the device and the base station."""
