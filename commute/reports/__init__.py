"""Import paths that an earlier manual gave. The code is in `commute.audit.live`."""
