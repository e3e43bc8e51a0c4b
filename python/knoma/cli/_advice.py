"""Warnings as a command gives them: a sentence, said once, without Python's file and line."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from .._base.errors import Advice


@contextmanager
def plain_warnings() -> Iterator[None]:
    said: set[str] = set()

    def say(warning: object) -> None:
        text = str(warning)
        if isinstance(warning, Advice):  # in words that suit both an option and a profile's key
            text = warning.spelt(lambda name, value: f"the {name} `{value}`")
        if text not in said:
            said.add(text)
            print(f"knoma: warning: {text}", file=sys.stderr)

    with warnings.catch_warnings():
        warnings.showwarning = lambda warning, *_, **__: say(warning)
        yield
