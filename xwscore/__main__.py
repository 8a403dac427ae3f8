"""``python -m xwscore`` is the command ``xwscore``."""

from xwscore.cli import main

if __name__ == "__main__":
    main()
