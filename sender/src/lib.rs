//! Turns coded frames into tagged packets, and steers their rate and routes.
