//! Finds data races in C as you type, and proves the rest race-free.

fn main() {}
