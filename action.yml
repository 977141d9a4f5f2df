name: racelens
description: Finds data races in C, and annotates the pull request with them.
branding:
  icon: shuffle
  color: orange

inputs:
  paths:
    description: Files, folders or compile databases to check, one on each line.
    default: ""
  database:
    description: The compile database, or its folder, where it is in no usual place.
    default: ""
  diff:
    description: Leave out the findings that this git revision has too. It must have been fetched.
    default: ""
  baseline:
    description: Leave out the findings that this file records.
    default: ""
  show:
    description: Which findings to show, `likely` or `all`.
    default: likely
  fail-on:
    description: The lowest level that fails the step, `hint`, `warning`, `error` or `never`.
    default: hint
  sarif:
    description: Write SARIF to this file, instead of annotations.
    default: ""
  working-directory:
    description: The folder to run in.
    default: .

runs:
  using: composite
  # Inputs reach the scripts as variables, so the shell never reads one as code.
  steps:
    - name: Install racelens
      shell: bash
      run: bash "$GITHUB_ACTION_PATH/packaging/action-install.sh"
      env:
        GH_TOKEN: ${{ github.token }}
        ACTION_REPOSITORY: ${{ github.action_repository }}
        ACTION_REF: ${{ github.action_ref }}
    - name: Check
      shell: bash
      working-directory: ${{ inputs.working-directory }}
      run: bash "$GITHUB_ACTION_PATH/packaging/action-check.sh"
      env:
        INPUT_PATHS: ${{ inputs.paths }}
        INPUT_DATABASE: ${{ inputs.database }}
        INPUT_DIFF: ${{ inputs.diff }}
        INPUT_BASELINE: ${{ inputs.baseline }}
        INPUT_SHOW: ${{ inputs.show }}
        INPUT_FAIL_ON: ${{ inputs.fail-on }}
        INPUT_SARIF: ${{ inputs.sarif }}
