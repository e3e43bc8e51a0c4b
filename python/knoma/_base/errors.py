"""Errors and warnings whose remedy a command may have to put in its own words."""

from collections.abc import Callable


def _in_python(name: str, value: object) -> str:
    if isinstance(value, str | bool):
        return f"{name}={value!r}".replace("'", '"')
    return f"the {name} {value}"


class Advice(Exception):
    """A cause and its remedy, in which each {name} stands for one of the `settings` to make."""

    def __init__(self, cause: str, remedy: str = "", **settings: object) -> None:
        self.cause, self.remedy, self.settings = cause, remedy, settings
        super().__init__(self.spelt(_in_python))

    def spelt(self, spell: Callable[[str, object], str]) -> str:
        """The message, with each setting as `spell(name, value)` writes it."""
        words = {name: spell(name, value) for name, value in self.settings.items()}
        return f"{self.cause}; {self.remedy.format(**words)}" if self.remedy else self.cause


class AdviceError(Advice, ValueError):
    """Bad input that another setting would mend."""


class AdviceWarning(Advice, UserWarning):
    """A risk that another setting would remove."""


class InstallError(Advice, ImportError):
    """A missing part, with the way to install it."""
