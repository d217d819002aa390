"""The speed and accuracy of the default fit, and of its competitors."""
