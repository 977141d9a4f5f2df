#!/usr/bin/env bash
# The Action's first step. It keeps a racelens that is on the PATH, downloads the release that the
# Action was called at, or else builds the Action's own sources.
set -euo pipefail

command -v racelens >/dev/null && exit 0
folder=$(mktemp -d "$RUNNER_TEMP/racelens.XXXXXX")

if [[ ${ACTION_REF:-} =~ ^v[0-9]+\.[0-9]+\.[0-9]+$ ]]; then
    case "$(uname -s) $(uname -m)" in
        "Linux x86_64") platform=linux-x64 ;;
        "Linux aarch64") platform=linux-arm64 ;;
        "Darwin x86_64") platform=darwin-x64 ;;
        "Darwin arm64") platform=darwin-arm64 ;;
        *)
            echo "::error::racelens has no release for this platform"
            exit 2
            ;;
    esac
    archive=racelens-${ACTION_REF#v}-$platform.tar.gz
    gh release download "$ACTION_REF" --repo "$ACTION_REPOSITORY" --pattern "$archive" --dir "$folder"
    tar -xzf "$folder/$archive" -C "$folder" --strip-components=1
else
    cargo install --locked --path "$GITHUB_ACTION_PATH/server/racelens" --root "$folder"
fi
echo "$folder/bin" >>"$GITHUB_PATH"
