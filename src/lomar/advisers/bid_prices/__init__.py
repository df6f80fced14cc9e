"""The default policy, which corrects bid prices."""
