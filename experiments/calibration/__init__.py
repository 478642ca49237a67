"""Do the error bars hold?"""
