//! Real hopcast nodes on a simulated radio mesh, in virtual time.
