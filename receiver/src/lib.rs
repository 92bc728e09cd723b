//! Turns packets into coded frames, on time.
