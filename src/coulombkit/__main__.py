"""`python -m coulombkit`, the same as the `coulombkit` command."""

from coulombkit.cli.main import main

if __name__ == "__main__":
    main()
