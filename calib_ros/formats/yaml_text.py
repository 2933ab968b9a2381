"""YAML as people write it: `1e-3` is a number, and a key given twice is an error."""

import re
from typing import Any, ClassVar

import yaml

from calib_ros.errors import CellError

_FLOAT = "tag:yaml.org,2002:float"


class _Loader(yaml.SafeLoader):
    # A name such as 2024-01-02 stays text.
    yaml_implicit_resolvers: ClassVar = {  # type: ignore[misc]
        first: [(tag, form) for tag, form in resolvers if not tag.endswith(":timestamp")]
        for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
    }

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key '{key.value}' is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return node


_Loader.add_implicit_resolver(
    _FLOAT, re.compile(r"^[-+]?((\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)$"), list("-+.0123456789")
)


def parse_yaml(text: str) -> Any:
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise CellError(f"Malformed YAML{line}: {error.problem}. Mend that line.") from error
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise CellError(f"Malformed YAML: {' '.join(str(error).split())}.") from error
