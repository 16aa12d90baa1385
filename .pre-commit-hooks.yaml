# For pre-commit and prek. git-logs must be on PATH, and each clone must have run `git logs init`.
- id: git-logs-post-commit
  name: git logs (post-commit)
  entry: git-logs hook post-commit
  language: system
  stages: [post-commit]
  always_run: true
  pass_filenames: false
- id: git-logs-post-merge
  name: git logs (post-merge)
  entry: git-logs hook post-merge
  language: system
  stages: [post-merge]
  always_run: true
  pass_filenames: false
- id: git-logs-post-rewrite
  name: git logs (post-rewrite)
  entry: git-logs hook post-rewrite
  language: system
  stages: [post-rewrite]
  always_run: true
  pass_filenames: false
- id: git-logs-pre-push
  name: git logs (pre-push)
  entry: git-logs hook pre-push
  language: system
  stages: [pre-push]
  always_run: true
  pass_filenames: false
