"""`python -m qldpc_gym` is `qldpc-gym`."""

from qldpc_gym.cli import main

if __name__ == "__main__":
    main()
