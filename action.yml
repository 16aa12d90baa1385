name: git-logs
description: Archive the shared logs of finished work, commit a summary, and comment on the issue
inputs:
  token:
    description: A token that can write contents, issues and pull requests, and read checks
    default: ${{ github.token }}
  cleanup:
    description: If "true", also delete the store's copies that are past cloud_days
    default: "false"
outputs:
  archived:
    description: How many logs this run archived
    value: ${{ steps.ci.outputs.archived }}
runs:
  using: composite
  steps:
    # hashFiles() sees only the workspace, and the action is outside it.
    - id: source
      shell: bash
      run: |
        cd "$GITHUB_ACTION_PATH"
        hash=$(find Cargo.toml Cargo.lock build.rs src hooks types -type f | LC_ALL=C sort | git hash-object --stdin-paths | git hash-object --stdin)
        echo "hash=$hash" >> "$GITHUB_OUTPUT"
    - id: cache
      uses: actions/cache@5a3ec84eff668545956fd18022155c47e93e2684 # v4.2.3
      with:
        path: ${{ runner.temp }}/git-logs
        key: git-logs-${{ runner.os }}-${{ runner.arch }}-${{ steps.source.outputs.hash }}
    - if: steps.cache.outputs.cache-hit != 'true'
      shell: bash
      env:
        ACTION_REPOSITORY: ${{ github.action_repository }}
        ACTION_REF: ${{ github.action_ref }}
      run: |
        # From its own folder, so that the repository's .cargo and rust-toolchain files play no part.
        cd "$GITHUB_ACTION_PATH"
        GIT_LOGS_RELEASE="$GITHUB_SERVER_URL/$ACTION_REPOSITORY/releases/download/$ACTION_REF" ./install.sh --prefix "$RUNNER_TEMP/git-logs"
    - id: ci
      shell: bash
      env:
        GITHUB_TOKEN: ${{ inputs.token }}
        CLEANUP: ${{ inputs.cleanup }}
      run: |
        if [ "$CLEANUP" = true ]; then set -- --cleanup; fi
        "$RUNNER_TEMP/git-logs/bin/git-logs" ci "$@"
