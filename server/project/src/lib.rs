//! Internal to racelens: compile databases, the compiler and settings.
