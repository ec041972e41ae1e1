"""An equation and its data, checked and put in one form.

It may use ``support``, ``pde``, ``templates``, ``states`` and ``propagators``.
"""
