//! Internal to racelens: findings, hover and fixes at source positions.
