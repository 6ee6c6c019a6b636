//! The kernel adapter, history names and conduit server.
