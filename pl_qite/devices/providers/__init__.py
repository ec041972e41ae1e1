"""What is known of particular plugins: one ``Provider`` class for each.

It all comes from a plugin's settings, since asking a device what it can do could submit a job.
"""
