//! Internal to racelens: generated programs with their true verdicts.
