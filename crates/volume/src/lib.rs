//! A versioned, log-structured filesystem as a library.
