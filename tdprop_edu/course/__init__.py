"""The course that the package carries: copying it out, keeping a copy up to date, opening it."""

from tdprop_edu.course.contents import LECTURE, course_source, first_chapter
from tdprop_edu.course.copying import Copied, copy_course
from tdprop_edu.course.serving import open_lab, open_lecture

__all__ = [
    "LECTURE",
    "Copied",
    "copy_course",
    "course_source",
    "first_chapter",
    "open_lab",
    "open_lecture",
]
