//! Send streams and dumps of a volume.
