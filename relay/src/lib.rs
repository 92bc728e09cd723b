//! A hopcast mesh node, and its Linux driver.
