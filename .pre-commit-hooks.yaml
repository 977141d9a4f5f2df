# A race can involve files that a commit does not touch, so both hooks check the whole project.

- id: racelens
  name: racelens
  description: Finds data races in C. It is built from source on first use, which needs Rust.
  entry: racelens check --format short
  language: python
  files: &files '\.(c|h|i|inc|def|inl)$|(^|/)(racelens\.toml|compile_flags\.txt)$'
  pass_filenames: false
  require_serial: true

- id: racelens-installed
  name: racelens
  description: Finds data races in C, with the racelens that is on the PATH.
  entry: racelens check --format short
  language: system
  files: *files
  pass_filenames: false
  require_serial: true
