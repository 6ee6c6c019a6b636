//! Devices, segments, rings and chains.
