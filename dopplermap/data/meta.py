"""The two types that can be anything."""

from typing import Any, TypeAlias

Meta: TypeAlias = dict[str, Any]  # provenance, to which users, headers and stored files add values of every type
Keyword: TypeAlias = Any  # a keyword argument that is only handed on, to a function that declares its type
