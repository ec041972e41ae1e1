"""``FieldPrep``, ``QITEStep`` and ``StaircaseStep``, and the merging of known gates.

It may use ``support``, ``synthesis`` and ``states``.
"""
