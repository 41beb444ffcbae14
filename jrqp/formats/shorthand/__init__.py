"""The keys that only abbreviate others: grades, group names, diaphragms, loads on areas and `combine`.

They are spelt out before a document is checked as a structure, so nothing later need know of them.
"""

from jrqp.formats.shorthand.area_loads import Spread, with_area_loads
from jrqp.formats.shorthand.combinations import with_combinations
from jrqp.formats.shorthand.grades import with_grades
from jrqp.formats.shorthand.group_names import with_group_names
from jrqp.formats.shorthand.levels import with_diaphragms
from jrqp.keys.lookup import Document


def spelt_out(document: Document) -> tuple[Document, tuple[Spread, ...]]:
    """A validated document with none of them left, and what became of each load on an area.

    The document that is given stays as it is.
    """
    document = with_group_names(with_grades(document))
    return with_area_loads(with_combinations(with_diaphragms(document)))
