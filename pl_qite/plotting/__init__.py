"""Arrays to pictures. matplotlib is imported only when one is drawn.

It may use ``support``.
"""
