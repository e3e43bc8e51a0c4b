"""Any stream of REs in the downlink's frames, with no channel code and no detector."""
