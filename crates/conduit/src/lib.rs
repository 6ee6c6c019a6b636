//! The conduit protocol and its client library.
