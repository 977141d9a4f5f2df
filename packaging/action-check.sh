#!/usr/bin/env bash
# The Action's second step: `racelens check`, with each input as one argument that is never an option.
set -euo pipefail

arguments=("--show=${INPUT_SHOW:-likely}" "--fail-on=${INPUT_FAIL_ON:-hint}")
[[ -z ${INPUT_DATABASE:-} ]] || arguments+=("-p=$INPUT_DATABASE")
[[ -z ${INPUT_DIFF:-} ]] || arguments+=("--diff=$INPUT_DIFF")
[[ -z ${INPUT_BASELINE:-} ]] || arguments+=("--baseline=$INPUT_BASELINE")
while IFS= read -r path; do
    case $path in
        "") ;;
        -*) arguments+=("./$path") ;;
        *) arguments+=("$path") ;;
    esac
done <<<"${INPUT_PATHS:-}"

if [[ -n ${INPUT_SARIF:-} ]]; then
    exec racelens check --format=sarif "${arguments[@]}" >"$INPUT_SARIF"
fi
exec racelens check --format=github "${arguments[@]}"
