"""`python -m pellucid_app` is the `pellucid` command."""

from pellucid_app.cli import main

if __name__ == "__main__":
    main()
