"""Datasets go variable by variable, and DataTrees node by node."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import xarray as xr

Function = TypeVar("Function", bound=Callable[..., Any])


def variable_of(value: Any, variable: Hashable, name: str) -> Any:
    """The part of an argument that goes with one variable of the forecast."""
    if not isinstance(value, xr.Dataset):
        return value
    if variable not in value.data_vars:
        raise ValueError(
            f"{name} has no variable {variable!r} to go with that of fcst; it has "
            f"{list(value.data_vars)}. Rename one, or leave {variable!r} out of fcst."
        )
    return value[variable]


def node_by_node(function: Function) -> Function:
    """Let a function of Datasets take DataTrees, and give a tree of its results.

    The tree of an argument called ``fcst`` leads, and else the first. Each of its nodes that has
    variables meets the node at the same path in the other trees, or the nearest above it that
    has variables. So one set of observations serves a tree of models.
    """

    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if not any(isinstance(value, xr.DataTree) for value in (*arguments, *keywords.values())):
            return function(*arguments, **keywords)
        names = inspect.signature(function).bind(*arguments, **keywords).arguments
        given = {**dict(zip(names, arguments, strict=False)), **keywords}
        trees = {name: value for name, value in given.items() if isinstance(value, xr.DataTree)}
        leader = trees["fcst"] if "fcst" in trees else next(iter(trees.values()))
        results = {}
        for path, node in leader.subtree_with_keys:
            if not _holds_data(node):
                continue
            nodes = {name: _dataset_at(tree, path, name) for name, tree in trees.items()}
            try:
                result = function(**{**given, **nodes})
            except (ValueError, TypeError) as error:
                error.add_note(f"This is at the node {node.path!r} of the tree.")
                raise
            results[path] = result.to_dataset() if isinstance(result, xr.DataArray) else result
        if not results:
            raise ValueError("No node of the DataTree has a variable. Give a tree with data.")
        return xr.DataTree.from_dict(results, name=leader.name)

    return cast(Function, call)


def _holds_data(node: xr.DataTree) -> bool:
    """A parent's lone numbers, such as a projection, only describe its children."""
    return any(node.is_leaf or variable.ndim for variable in node.data_vars.values())


def _dataset_at(tree: xr.DataTree, path: str, name: str) -> xr.Dataset:
    """The data at a path below ``tree``, or at the nearest node above it that has some."""
    nodes = [tree]
    for part in [] if path == "." else path.split("/"):
        if part not in nodes[-1].children:
            break
        nodes.append(nodes[-1].children[part])
    for node in reversed(nodes):
        if _holds_data(node):
            return node.to_dataset()
    held = [key for key, node in tree.subtree_with_keys if _holds_data(node)]
    raise ValueError(
        f"{name} has no data at the node {path!r}, nor above it; it has some at {held}. Give the "
        f"trees the same nodes, or pass one Dataset as {name} to serve them all."
    )
