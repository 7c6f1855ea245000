# The tools come from the environment that scripts/test.sh makes, so they are the ones that CI runs.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: .venv-test/bin/ruff check --fix
        language: system
        types_or: [python, jupyter]
      - id: ruff-format
        name: ruff format
        entry: .venv-test/bin/ruff format
        language: system
        types_or: [python, jupyter]
      - id: layers
        name: layers
        entry: .venv-test/bin/lint-imports --no-cache
        language: system
        files: ^bayes_msgarch/
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: .venv-test/bin/mypy
        language: system
        files: ^bayes_msgarch/
        pass_filenames: false
