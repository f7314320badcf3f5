//! Failed and torn writes, loss of power, and records whose checksums hide their damage.
