//! Internal to racelens: parsing and lowering of C.
