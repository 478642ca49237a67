"""Check problems: random members of families with known answers. A fresh seed gives fresh problems.

No constant of jais is tuned on them. They use only names that the releases have, so those can be run on them too.
"""
