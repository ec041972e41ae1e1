"""A device's outcomes to estimates of states and expectations, with error mitigation.

It may use ``support``, ``synthesis``, ``states``, ``templates`` and ``devices``.
"""
