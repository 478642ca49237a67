"""Fits the docstrings to the API reference, and keeps out the methods that serve only the library itself."""

from typing import Any

import griffe

from tests.public_api import member_names


class PublicMembers(griffe.Extension):
    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        """A doctest is code, not Markdown."""
        if obj.docstring and "\n\n>>> " in obj.docstring.value:
            obj.docstring.value = (
                obj.docstring.value.replace("\n\n>>> ", "\n\n```pycon\n>>> ", 1)
                + "\n```"
            )

    def on_class_members(self, *, cls: griffe.Class, **_: Any) -> None:
        for name, member in list(cls.members.items()):
            is_method = member.is_function or "property" in member.labels
            if is_method and name not in (
                "__init__",
                "tilted",
                *member_names(cls.name),
            ):
                cls.del_member(name)
