"""A plane frame, as read from the study file. Every number may depend on the variables."""

from dataclasses import dataclass, field

from parrel.fe.graph import Value

DIRECTIONS = ("x", "y", "rotation")
Freedom = tuple[str, str]  # node, direction
Ramp = tuple[Value, Value]  # at an element's start and end, linear between


@dataclass(frozen=True)
class Element:
    """Straight and prismatic. Its own y axis points to the left, seen from its start."""

    start: str
    end: str
    length: Value
    cos: Value
    sin: Value
    EA: Value
    EI: Value | None  # None for a bar
    hinges: tuple[bool, bool]
    along: Ramp  # load per length
    across: Ramp


@dataclass
class Frame:
    members: dict[str, list[Element]] = field(default_factory=dict)
    nodes: list[str] = field(default_factory=list)  # those that the user named
    supports: dict[Freedom, Value] = field(default_factory=dict)  # the displacement imposed
    springs: dict[Freedom, Value] = field(default_factory=dict)
    loads: dict[Freedom, Value] = field(default_factory=dict)
    # What must be above zero for the frame to have a meaning, and how to name it.
    positive: list[tuple[Value, str]] = field(default_factory=list)

    def turning_nodes(self) -> set[str]:
        """The nodes that have a rotation: those to which some beam is joined rigidly."""
        return {
            node
            for elements in self.members.values()
            for element in elements
            for node, hinged in zip((element.start, element.end), element.hinges, strict=True)
            if not hinged
        }
